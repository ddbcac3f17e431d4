/* A sensor for config/folded.yaml: it streams each window from its UART as packets. */
#include "board.h"
#include "onebit_packet.h"

#ifndef MOST_PACKET_BYTES
#define MOST_PACKET_BYTES 1000 /* A whole window fits. Many radios need 255. */
#endif

enum { SENSOR = 7, LENGTH = 1000, MEASUREMENTS = 4000, SEED = 1 };
enum { PARTS = ONEBIT_PARTS(MEASUREMENTS, MOST_PACKET_BYTES) };

static int16_t samples[LENGTH];
static int32_t work[ONEBIT_WORK_WORDS(LENGTH, MEASUREMENTS)];
static uint8_t bytes[ONEBIT_PACKET_BYTES(MEASUREMENTS, PARTS)];

int main(void)
{
    onebit_hadamard encoder = {.signal_length = LENGTH, .measurements = MEASUREMENTS, .seed = SEED,
                               .folds = ONEBIT_AUTO, .design_flip_rate = 0.1f,
                               .work = work, .work_words = sizeof work / sizeof *work};
    onebit_packet packet = {.bytes = bytes, .capacity = sizeof bytes, .parts = PARTS};
    onebit_window window = {.sensor = SENSOR, .boot = board_boot_id()};
    for (;; window.number++) {
        if (!board_read(samples, LENGTH))
            onebit_test_tones(window.number, LENGTH, samples);
        if (onebit_measure(&encoder, samples) != ONEBIT_OK)
            return 1;
        for (uint32_t part = 0; part < PARTS; part++) {
            if (onebit_hadamard_packet(&encoder, &window, part, &packet) != ONEBIT_OK)
                return 1;
            board_write(packet.bytes, packet.size);
        }
    }
}
