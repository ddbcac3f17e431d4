/* A user's program, which calls every function and macro of the release's three headers. */
#include <stdio.h>
#include <stdlib.h>

#include "onebit_packet.h"

enum { N = 100, M = 300, PARTS = ONEBIT_PARTS(M, 140) };

static int16_t samples[N];
static int32_t work[ONEBIT_WORK_WORDS(N, M)];
static uint8_t frame[ONEBIT_FRAME_BYTES(70)];
static uint8_t bytes[ONEBIT_PACKET_BYTES(M, PARTS)];

static void expect(onebit_status status, onebit_status wanted)
{
    if (status != wanted) {
        printf("status %d, not %d\n", (int)status, (int)wanted);
        exit(1);
    }
}

static void show(const char *label, const uint8_t *data, size_t size)
{
    printf("%s ", label);
    for (size_t at = 0; at < size; at++)
        printf("%02x", data[at]);
    printf("\n");
}

int main(void)
{
    /* Without designators, so that the order of the fields is pinned too. */
    const onebit_matrix matrix = {N, M, 5};
    const onebit_window window = {7, 0xDEADBEEF, 3, UINT64_C(1700000000000000), samples};
    onebit_packet packet = {bytes, sizeof bytes, PARTS};
    onebit_hadamard encoder = {N, M, 5, 2, work, sizeof work / sizeof *work};

    printf("limits %d %d %d %d %d %d\n", (int)ONEBIT_MAX_DIMENSION, ONEBIT_HEADER_BYTES,
           ONEBIT_MAX_FOLDS, ONEBIT_PACKET_OVERHEAD, ONEBIT_MAX_PARTS, (int)ONEBIT_BLOCK_SIZE(N));
    printf("statuses %d %d %d %d %d %d %d\n", ONEBIT_OK, ONEBIT_NULL_POINTER, ONEBIT_BAD_DIMENSION,
           ONEBIT_BAD_ROWS, ONEBIT_SHORT_BUFFER, ONEBIT_BAD_FOLDS, ONEBIT_NOT_MEASURED);
    printf("parts %08lx %d %08lx %08lx\n", (unsigned long)onebit_mix(1), onebit_entry(5, 2, 3),
           (unsigned long)onebit_fingerprint(&matrix),
           (unsigned long)onebit_crc32(0, (const uint8_t *)"123456789", 9));

    onebit_test_spikes(window.number, N, samples);
    onebit_scale scale = onebit_scale_of(samples, N);
    printf("scale %.2f %.0f\n", scale.mean, scale.norm);
    onebit_begin_frame(0x12345678, &window, (onebit_scale){1.5f, 2.5f}, 70, 70, frame);
    show("empty-frame", frame, sizeof frame);
    expect(onebit_encode(&matrix, &window, 70, 70, frame, sizeof frame), ONEBIT_OK);
    show("gaussian-frame", frame, sizeof frame);
    expect(onebit_encode(&matrix, &window, M, 1, frame, sizeof frame), ONEBIT_BAD_ROWS);
    expect(onebit_encode(&matrix, &window, 0, M, frame, sizeof frame), ONEBIT_SHORT_BUFFER);
    expect(onebit_gaussian_packet(&matrix, &window, 0, &packet), ONEBIT_OK);
    show("gaussian-packet", packet.bytes, packet.size);

    onebit_test_tones(window.number, N, samples);
    expect(onebit_frame(&encoder, &window, 0, 70, frame, sizeof frame), ONEBIT_NOT_MEASURED);
    expect(onebit_measure(&encoder, NULL), ONEBIT_NULL_POINTER);
    expect(onebit_measure(&encoder, samples), ONEBIT_OK);
    expect(onebit_frame(&encoder, &window, 70, 70, frame, sizeof frame), ONEBIT_OK);
    show("hadamard-frame", frame, sizeof frame);
    for (uint32_t part = 0; part < PARTS; part++) {
        expect(onebit_hadamard_packet(&encoder, &window, part, &packet), ONEBIT_OK);
        show("hadamard-packet", packet.bytes, packet.size);
    }
    return 0;
}
