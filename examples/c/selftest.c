/* Checks both encoders against the protocol's test vectors (docs/), and at their limits.
   The vector for a matrix file does not apply: these encoders have only the seeded matrices. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "onebit_packet.h"

#define CHECK(condition) check(condition, #condition, __LINE__)

static int failures;

static void check(int passed, const char *condition, int line)
{
    if (!passed) {
        printf("selftest.c:%d: failed: %s\n", line, condition);
        failures++;
    }
}

static const onebit_matrix TINY = {.signal_length = 4, .measurements = 20, .seed = 7};
static const int16_t SAMPLES[] = {11, 7, 15, 7};
static const onebit_window WINDOW = {258, 0xDEADBEEF, 5, UINT64_C(1700000000500000), SAMPLES};
static const onebit_window LATE_WINDOW = {258, 0xDEADBEEF, 0x01000005, 0, SAMPLES};

static void check_hashes(void)
{
    CHECK(onebit_crc32(0, (const uint8_t *)"123456789", 9) == 0xCBF43926);
    CHECK(onebit_mix(0) == 0);
    CHECK(onebit_mix(1) == 0x514E28B7);
    CHECK(onebit_mix(0xFFFFFFFF) == 0x81F16F39);
}

static void check_entries(void)
{
    CHECK(onebit_entry(0, 0, 0) == 451);
    CHECK(onebit_entry(1, 0, 0) == -1509);
    CHECK(onebit_entry(1, 0, 1) == -1019);
    CHECK(onebit_entry(1, 1, 0) == 211);
    CHECK(onebit_entry(1, 3999, 999) == 565);
    CHECK(onebit_entry(42, 123, 456) == -1335);
    CHECK(onebit_entry(2147483648u, 2, 499999) == -1719);
    CHECK(onebit_entry(4294967295u, 0, 0) == -111);
    CHECK(onebit_entry(4294967295u, 499999, 7) == 49);
}

static void check_whole_matrix(void)
{
    const onebit_matrix matrix = {.signal_length = 1000, .measurements = 4000, .seed = 1};
    int64_t sum = 0;
    uint32_t crc = 0;
    for (uint32_t row = 0; row < matrix.measurements; row++) {
        for (uint32_t column = 0; column < matrix.signal_length; column++) {
            int16_t entry = onebit_entry(matrix.seed, row, column);
            uint8_t bytes[] = {(uint8_t)entry, (uint8_t)((uint16_t)entry >> 8)};
            sum += entry;
            crc = onebit_crc32(crc, bytes, sizeof bytes);
        }
    }
    CHECK(sum == 868140);
    CHECK(crc == 0x47B2B63E);
    CHECK(onebit_fingerprint(&matrix) == 0x7E179366);
}

/* The byte after them must still be 0xFF. */
static int bytes_are(const uint8_t *bytes, size_t size, const char *hex)
{
    for (size_t i = 0; i < size; i++) {
        char *rest;
        if (strtoul(hex, &rest, 16) != bytes[i])
            return 0;
        hex = rest;
    }
    return *hex == '\0' && bytes[size] == 0xFF;
}

static int frame_is(uint32_t first_row, uint32_t bit_count, const char *hex)
{
    uint8_t frame[64];
    size_t size = (size_t)ONEBIT_FRAME_BYTES(bit_count);
    memset(frame, 0xFF, sizeof frame); /* Shows spare bits left unset, and writes past the end */
    return onebit_encode(&TINY, &WINDOW, first_row, bit_count, frame, size) == ONEBIT_OK &&
           bytes_are(frame, size, hex);
}

static void check_frames(void)
{
    CHECK(frame_is(0, 12,
                   "31 42 01 01 02 01 00 00 ef be ad de 05 00 00 00 00 00 00 00 0c 00 00 00 54 "
                   "70 fb 5a 20 e1 25 18 24 0a 06 00 00 00 20 41 95 43 d4 40 12 eb d7 d3 31 01"));
    CHECK(frame_is(12, 8,
                   "31 42 01 01 02 01 00 00 ef be ad de 05 00 00 00 0c 00 00 00 08 00 00 00 54 "
                   "70 fb 5a 20 e1 25 18 24 0a 06 00 00 00 20 41 95 43 d4 40 d1 69 a9 b1 ec"));
}

static void check_refusals(void)
{
    const onebit_matrix empty = {0, 20, 7}, too_tall = {4, ONEBIT_MAX_DIMENSION + 1, 7};
    const onebit_window no_samples = {0};
    uint8_t frame[ONEBIT_FRAME_BYTES(8)];
    const size_t size = sizeof frame;
    CHECK(onebit_encode(NULL, &WINDOW, 0, 8, frame, size) == ONEBIT_NULL_POINTER);
    CHECK(onebit_encode(&TINY, NULL, 0, 8, frame, size) == ONEBIT_NULL_POINTER);
    CHECK(onebit_encode(&TINY, &no_samples, 0, 8, frame, size) == ONEBIT_NULL_POINTER);
    CHECK(onebit_encode(&TINY, &WINDOW, 0, 8, NULL, size) == ONEBIT_NULL_POINTER);
    CHECK(onebit_encode(&empty, &WINDOW, 0, 8, frame, size) == ONEBIT_BAD_DIMENSION);
    CHECK(onebit_encode(&too_tall, &WINDOW, 0, 8, frame, size) == ONEBIT_BAD_DIMENSION);
    CHECK(onebit_encode(&TINY, &WINDOW, 0, 0, frame, size) == ONEBIT_BAD_ROWS);
    CHECK(onebit_encode(&TINY, &WINDOW, 13, 8, frame, size) == ONEBIT_BAD_ROWS);
    CHECK(onebit_encode(&TINY, &WINDOW, UINT32_MAX, 8, frame, size) == ONEBIT_BAD_ROWS);
    CHECK(onebit_encode(&TINY, &WINDOW, 8, UINT32_MAX, frame, size) == ONEBIT_BAD_ROWS);
    CHECK(onebit_encode(&TINY, &WINDOW, 0, 9, frame, size) == ONEBIT_SHORT_BUFFER);
}

static int float_is_near(const uint8_t *bytes, double expected)
{
    uint32_t bits = 0;
    float value;
    for (int i = 0; i < 4; i++)
        bits |= (uint32_t)bytes[i] << 8 * i;
    memcpy(&value, &bits, sizeof value);
    return fabs(value - expected) <= 1e-6 * fabs(expected);
}

/* The last rows of a matrix, against the protocol's steps in floating point. */
static int matches_definition(const onebit_matrix *matrix, const int16_t *samples)
{
    enum { BITS = 13 };
    const onebit_window window = {.samples = samples};
    uint32_t length = matrix->signal_length, first_row = matrix->measurements - BITS;
    uint8_t frame[ONEBIT_FRAME_BYTES(BITS)];
    double mean = 0, squares = 0;
    if (onebit_encode(matrix, &window, first_row, BITS, frame, sizeof frame) != ONEBIT_OK)
        return 0;
    for (uint32_t j = 0; j < length; j++)
        mean += samples[j];
    mean /= length;
    for (uint32_t j = 0; j < length; j++)
        squares += (samples[j] - mean) * (samples[j] - mean);
    for (uint32_t k = 0; k < BITS; k++) {
        double sum = 0;
        for (uint32_t j = 0; j < length; j++)
            sum += onebit_entry(matrix->seed, first_row + k, j) * (samples[j] - mean);
        if ((sum >= 0) != ((frame[ONEBIT_HEADER_BYTES + k / 8] >> k % 8) & 1))
            return 0;
    }
    return float_is_near(frame + 36, mean) && float_is_near(frame + 40, sqrt(squares));
}

static void check_fractional_means(void)
{
    CHECK(matches_definition(&TINY, (const int16_t[]){1, 1, 0, 1}));
    CHECK(matches_definition(&TINY, (const int16_t[]){-1, -1, 0, -1}));
}

/* Needs 1 MB, so leave it out on a microcontroller. */
static void check_limits(void)
{
    static int16_t samples[ONEBIT_MAX_DIMENSION];
    const onebit_matrix largest = {ONEBIT_MAX_DIMENSION, ONEBIT_MAX_DIMENSION, UINT32_MAX};

    /* Full scale with the signs of the last row, which makes that row's sum the largest. */
    for (uint32_t j = 0; j < largest.signal_length; j++)
        samples[j] = onebit_entry(largest.seed, largest.measurements - 1, j) > 0 ? INT16_MAX
                                                                                 : INT16_MIN;
    CHECK(matches_definition(&largest, samples));

    for (uint32_t j = 0; j < largest.signal_length; j++)
        samples[j] = INT16_MAX;
    CHECK(matches_definition(&largest, samples));
    samples[0]--;
    CHECK(matches_definition(&largest, samples));
}

typedef enum { SCRAMBLED, FULL_SWING, SPIKE, FAINT_SPIKE, CONSTANT } pattern;

static int16_t sample_of(pattern kind, uint32_t j)
{
    switch (kind) {
    case SCRAMBLED:
        return (int16_t)((int32_t)(j * j * 7919 % 65536) + INT16_MIN);
    case FULL_SWING:
        return j % 2 ? INT16_MIN : INT16_MAX;
    case SPIKE:
        return j ? INT16_MIN : INT16_MAX;
    case FAINT_SPIKE:
        return j ? INT16_MAX : INT16_MAX - 1;
    default:
        return INT16_MIN;
    }
}

/* Needs 5 MB. On a microcontroller, size the arrays for N = 1000, and leave out larger vectors. */
static int measuring_gives(uint32_t rows, uint32_t length, uint32_t seed, uint32_t folds,
                           uint32_t ladder, pattern kind, uint32_t fingerprint, uint32_t crc)
{
    static int16_t samples[ONEBIT_MAX_DIMENSION];
    static int32_t work[ONEBIT_WORK_WORDS(ONEBIT_MAX_DIMENSION, ONEBIT_MAX_DIMENSION)];
    static uint8_t frame[ONEBIT_FRAME_BYTES(ONEBIT_MAX_DIMENSION)];
    onebit_hadamard encoder = {.signal_length = length, .measurements = rows, .seed = seed,
                               .folds = folds, .work = work,
                               .work_words = ONEBIT_WORK_WORDS(length, rows)};
    for (uint32_t j = 0; j < length; j++)
        samples[j] = sample_of(kind, j);
    onebit_status status = folds == ONEBIT_AUTO ? onebit_measure_on(&encoder, samples, ladder)
                                                : onebit_measure(&encoder, samples);
    return status == ONEBIT_OK &&
           onebit_frame(&encoder, &WINDOW, 0, rows, frame, sizeof frame) == ONEBIT_OK &&
           encoder.fingerprint == fingerprint &&
           onebit_crc32(0, frame + ONEBIT_HEADER_BYTES, (rows + 7) / 8) == crc;
}

static int hadamard_gives(uint32_t rows, uint32_t length, uint32_t seed, uint32_t folds,
                          pattern kind, uint32_t fingerprint, uint32_t crc)
{
    return measuring_gives(rows, length, seed, folds, 0, kind, fingerprint, crc);
}

static int ladder_gives(uint32_t rows, uint32_t length, uint32_t seed, uint32_t ladder,
                        pattern kind, uint32_t fingerprint, uint32_t crc)
{
    return measuring_gives(rows, length, seed, ONEBIT_AUTO, ladder, kind, fingerprint, crc);
}

static void check_hadamard_vectors(void)
{
    CHECK(hadamard_gives(4000, 1000, 1, 2, SCRAMBLED, 0xF84B069E, 0xFB2546F5));
    CHECK(hadamard_gives(4000, 1000, 1, 2, FULL_SWING, 0xF84B069E, 0xB30C13D9));
    CHECK(hadamard_gives(4000, 1000, 1, 2, SPIKE, 0xF84B069E, 0x53ED8C46));
    CHECK(hadamard_gives(4000, 1000, 1, 2, FAINT_SPIKE, 0xF84B069E, 0xACAAF4B3));
    CHECK(hadamard_gives(4000, 1000, 1, 2, CONSTANT, 0xF84B069E, 0x8D7DE410));
    CHECK(hadamard_gives(4000, 1000, 1, 0, SCRAMBLED, 0x5242CE15, 0x04B9CC49));
    CHECK(hadamard_gives(700, 300, 4294967295u, 12, SCRAMBLED, 0xF8269451, 0xE2044555));
    CHECK(hadamard_gives(20, 4, 7, 1, SCRAMBLED, 0xD5B0AF92, 0x5D06D489));
    CHECK(hadamard_gives(500000, 500000, 0, 5, FULL_SWING, 0xA65219C3, 0x213386BC));
    CHECK(hadamard_gives(500000, 500000, 0, 5, SPIKE, 0xA65219C3, 0x7F4CA981));
}

static void check_ladder_vectors(void)
{
    CHECK(ladder_gives(4000, 1000, 1, 0, SCRAMBLED, 0x8CF9EEF6, 0x4B34247A));
    CHECK(ladder_gives(4000, 1000, 1, 1, SCRAMBLED, 0x8CF9EEF6, 0xCE8E1E72));
    CHECK(ladder_gives(4000, 1000, 1, 23, SCRAMBLED, 0x8CF9EEF6, 0x7690583F));
    CHECK(ladder_gives(4000, 1000, 1, 63, SPIKE, 0x8CF9EEF6, 0xD21D0BCC));
    CHECK(ladder_gives(4000, 1000, 1, 0, CONSTANT, 0x8CF9EEF6, 0x4D65F605));
    CHECK(ladder_gives(256, 4, 7, 12, SCRAMBLED, 0x385A41E5, 0x9846FD54));
    CHECK(ladder_gives(20000, 300, 4294967295u, 40, FAINT_SPIKE, 0xFEBDD931, 0x49CD5835));
    CHECK(ladder_gives(500000, 500000, 0, 62, FULL_SWING, 0x4F37C912, 0xD20F8FF1));
}

static void check_ladder_refusals(void)
{
    static int32_t work[ONEBIT_WORK_WORDS(4, 256)];
    onebit_hadamard encoder = {.signal_length = 4, .measurements = 256, .folds = ONEBIT_AUTO,
                               .work = work, .work_words = sizeof work / sizeof *work};
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_OK);
    CHECK(onebit_measure_on(&encoder, SAMPLES, ONEBIT_LADDERS) == ONEBIT_BAD_AUTO);
    encoder.design_flip_rate = 10; /* As a percentage, by mistake */
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_BAD_AUTO);
    encoder.design_flip_rate = 0.1f;
    encoder.measurements = 255;
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_BAD_AUTO);
    encoder.folds = 2;
    CHECK(onebit_measure_on(&encoder, SAMPLES, 1) == ONEBIT_BAD_AUTO);
}

static void check_hadamard_refusals(void)
{
    static int32_t work[ONEBIT_WORK_WORDS(4, 20)];
    onebit_hadamard encoder = {.signal_length = 4, .measurements = 20, .work = work};
    uint8_t frame[ONEBIT_FRAME_BYTES(8)];
    const size_t size = sizeof frame;
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_SHORT_BUFFER);
    encoder.work_words = sizeof work / sizeof *work;
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_OK);
    CHECK(onebit_frame(&encoder, &WINDOW, 13, 8, frame, size) == ONEBIT_BAD_ROWS);
    CHECK(onebit_frame(&encoder, &WINDOW, 0, 9, frame, size) == ONEBIT_SHORT_BUFFER);
    CHECK(onebit_frame(&encoder, NULL, 0, 8, frame, size) == ONEBIT_NULL_POINTER);
    CHECK(onebit_measure(&encoder, NULL) == ONEBIT_NULL_POINTER);
    CHECK(onebit_frame(&encoder, &WINDOW, 0, 8, frame, size) == ONEBIT_NOT_MEASURED);
    encoder.folds = ONEBIT_MAX_FOLDS + 1;
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_BAD_FOLDS);
    encoder.signal_length = 0;
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_BAD_DIMENSION);
}

static void check_packets(void)
{
    uint8_t bytes[ONEBIT_PACKET_BYTES(20, 2)];
    onebit_packet packet = {.bytes = bytes, .capacity = sizeof bytes, .parts = 2};
    CHECK(onebit_gaussian_packet(&TINY, &LATE_WINDOW, 1, &packet) == ONEBIT_OK);
    CHECK(packet.size == 125 && onebit_crc32(0, bytes, packet.size) == 0x29881A84);
    CHECK(onebit_gaussian_packet(&TINY, &LATE_WINDOW, 2, &packet) == ONEBIT_BAD_ROWS);
    CHECK(packet.size == 0);
    packet.parts = 1;
    CHECK(onebit_gaussian_packet(&TINY, &LATE_WINDOW, 0, &packet) == ONEBIT_SHORT_BUFFER);
    CHECK(ONEBIT_PARTS(4000, 255) == 4);
}

static int packet_is(onebit_header header, uint32_t part, const char *hex)
{
    uint8_t bytes[64];
    onebit_packet packet = {bytes, ONEBIT_PACKET_BYTES_AS(20, 2, header), 2, 0};
    memset(bytes, 0xFF, sizeof bytes);
    return onebit_gaussian_packet_as(&TINY, &LATE_WINDOW, header, part, &packet) == ONEBIT_OK &&
           packet.size == packet.capacity && bytes_are(bytes, packet.size, hex);
}

static void check_short_packets(void)
{
    CHECK(packet_is(ONEBIT_PLAIN, 0, "81 e0 1d 95 db f4 26 ad d7 5d db af 74 42 14 3b 06"));
    CHECK(packet_is(ONEBIT_PLAIN, 1, "a8 40 73 d8 bd 92 96 dc 81 61 d9 51 f2 8a 93 34 76"));
    CHECK(packet_is(ONEBIT_CODED, 0,
                    "09 80 b9 a4 88 02 29 1b 36 f9 9b 52 4a fe ff e3 08 c0 8d 69 d6 bb "
                    "b9 33 c1 8c f1 e6 ad d6 90 61 e7 a9 b9 c2 98 62 e1 00 ec 3b 06"));
    CHECK(packet_is(ONEBIT_CODED, 1,
                    "a6 ed 76 50 6a 4f 6d 62 22 9d 6f 13 1c 66 fd 88 7e 31 65 55 63 a6 "
                    "7e 09 60 8c fa 6e c7 1b 91 b4 1c 17 d3 7d 2c d2 d5 8a da 34 76"));
    CHECK(ONEBIT_PARTS_AS(4000, 32, ONEBIT_PLAIN) == 30);
    CHECK(ONEBIT_PARTS_AS(4000, 255, ONEBIT_CODED) == 3);
    CHECK(ONEBIT_PARTS_AS(4000, 125, ONEBIT_FULL) == 250);
}

/* What comes of a first packet. A refusal must leave the buffer alone, and the size at 0. */
static onebit_result result_for(uint32_t sensor, onebit_header header, uint32_t parts,
                                size_t capacity)
{
    const onebit_matrix matrix = {4, 4000, 7};
    const onebit_window window = {.sensor = sensor, .samples = SAMPLES};
    static const uint8_t BLANK[255] = {0};
    uint8_t bytes[sizeof BLANK] = {0};
    onebit_packet packet = {bytes, capacity, parts, 1};
    onebit_result result = onebit_gaussian_packet_as(&matrix, &window, header, 0, &packet);
    CHECK(result == ONEBIT_OK || (packet.size == 0 && memcmp(bytes, BLANK, sizeof bytes) == 0));
    return result;
}

static void check_packet_refusals(void)
{
    CHECK(result_for(65535, ONEBIT_PLAIN, 30, 32) == ONEBIT_OK);
    CHECK(result_for(65536, ONEBIT_PLAIN, 30, 32) == ONEBIT_BAD_SENSOR);
    CHECK(result_for(65536, ONEBIT_CODED, 30, 255) == ONEBIT_BAD_SENSOR);
    CHECK(result_for(65536, ONEBIT_FULL, 30, 255) == ONEBIT_OK);
    CHECK(result_for(1, ONEBIT_PLAIN, 30, 31) == ONEBIT_SHORT_BUFFER);
    CHECK(result_for(1, ONEBIT_PLAIN, 256, 32) == ONEBIT_OK);
    CHECK(result_for(1, ONEBIT_PLAIN, 257, 32) == ONEBIT_BAD_ROWS);
    CHECK(result_for(1, ONEBIT_PLAIN, 0, 32) == ONEBIT_BAD_ROWS);
    CHECK(result_for(1, (onebit_header)3, 30, 255) == ONEBIT_BAD_HEADER);
    for (uint32_t most_bytes = 40; most_bytes <= 42; most_bytes++) {
        uint32_t parts = ONEBIT_PARTS_AS(4000, most_bytes, ONEBIT_CODED);
        CHECK(result_for(1, ONEBIT_CODED, parts, 255) == ONEBIT_BAD_ROWS);
    }
}

static void check_sample_range(int32_t last_sample, onebit_result wanted)
{
    static int32_t work[ONEBIT_WORK_WORDS(4, 256)];
    const int32_t samples[] = {0, 0, 0, last_sample};
    onebit_hadamard encoder = {.signal_length = 4, .measurements = 256, .folds = ONEBIT_AUTO,
                               .work = work, .work_words = sizeof work / sizeof *work};
    uint8_t bytes[64];
    onebit_packet packet = {bytes, sizeof bytes, 1, 0};
    CHECK(onebit_encode24(&TINY, &WINDOW, samples, 0, 8, bytes, sizeof bytes) == wanted);
    CHECK(onebit_gaussian_packet24_as(&TINY, &WINDOW, samples, ONEBIT_PLAIN, 0, &packet) == wanted);
    CHECK(onebit_measure24_on(&encoder, samples, 5) == wanted);
    CHECK(encoder.ladder == (wanted == ONEBIT_OK ? 5 : 0));

    /* After a refusal, the window before must not go out again. */
    CHECK(onebit_measure(&encoder, SAMPLES) == ONEBIT_OK);
    CHECK(onebit_measure24(&encoder, samples) == wanted);
    CHECK(onebit_hadamard_packet_as(&encoder, &WINDOW, ONEBIT_PLAIN, 0, &packet) ==
          (wanted == ONEBIT_OK ? ONEBIT_OK : ONEBIT_NOT_MEASURED));
    CHECK(onebit_measure24(&encoder, NULL) == ONEBIT_NULL_POINTER);
}

static uint32_t crc_of_test_signal(void (*fill)(uint32_t, uint32_t, int16_t *))
{
    int16_t samples[1000];
    uint32_t crc = 0;
    fill(21, 1000, samples);
    for (int j = 0; j < 1000; j++) {
        uint8_t bytes[] = {(uint8_t)samples[j], (uint8_t)((uint16_t)samples[j] >> 8)};
        crc = onebit_crc32(crc, bytes, sizeof bytes);
    }
    return crc;
}

int main(void)
{
    check_hashes();
    check_entries();
    check_whole_matrix();
    check_frames();
    check_refusals();
    check_fractional_means();
    check_limits();
    check_hadamard_vectors();
    check_hadamard_refusals();
    check_ladder_vectors();
    check_ladder_refusals();
    check_packets();
    check_short_packets();
    check_packet_refusals();
    check_sample_range(8388607, ONEBIT_OK);
    check_sample_range(-8388608, ONEBIT_OK);
    check_sample_range(8388608, ONEBIT_BAD_SAMPLE);
    check_sample_range(-8388609, ONEBIT_BAD_SAMPLE);
    check_sample_range(INT32_MIN, ONEBIT_BAD_SAMPLE);
    CHECK(crc_of_test_signal(onebit_test_tones) == 0xE52428FC);
    CHECK(crc_of_test_signal(onebit_test_spikes) == 0x90A3F4C7);
    puts(failures ? "selftest failed" : "selftest passed");
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
