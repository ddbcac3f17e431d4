/* A sensor for the profile in onebit_profile.h: it streams each window from its UART as packets. */
#include "board.h"
#include "onebit_packet.h"
#include "onebit_profile.h"
#include "sampler.h"

#ifndef ONEBIT_PROFILE_FOLDS
#error "This firmware needs a profile with matrix: hadamard."
#endif

#ifndef MOST_PACKET_BYTES
#define MOST_PACKET_BYTES 1000 /* A whole window fits. Many radios need 255, and an nRF24 32. */
#endif
#ifndef HEADER
#define HEADER ONEBIT_FULL
#endif

enum { MEASUREMENTS = ONEBIT_PROFILE_M };
enum { PARTS = ONEBIT_PARTS_AS(MEASUREMENTS, MOST_PACKET_BYTES, HEADER) };

_Static_assert(HEADER == ONEBIT_FULL || HEADER == ONEBIT_PLAIN || HEADER == ONEBIT_CODED,
               "Set HEADER to ONEBIT_FULL, ONEBIT_PLAIN or ONEBIT_CODED.");
_Static_assert(PARTS <= ONEBIT_MAX_PARTS,
               "A window does not fit 256 packets of this size. Raise MOST_PACKET_BYTES, or choose "
               "a shorter header: -DHEADER=ONEBIT_CODED takes 41 bytes and -DHEADER=ONEBIT_PLAIN "
               "15, where the full one takes 123.");
_Static_assert(HEADER == ONEBIT_FULL || ONEBIT_PROFILE_SENSOR <= ONEBIT_MAX_SHORT_SENSOR,
               "A short header needs a sensor id of at most 65535. Lower it, or use ONEBIT_FULL.");

static int32_t work[ONEBIT_WORK_WORDS(WINDOW_LENGTH, MEASUREMENTS)];
static uint8_t bytes[ONEBIT_PACKET_BYTES_AS(MEASUREMENTS, PARTS, HEADER)];

static void report_new_overruns(void)
{
    static uint32_t reported;
    uint32_t total = sampler_overruns();
    if (total != reported)
        board_report_overruns(total);
    reported = total;
}

int main(void)
{
    onebit_hadamard encoder = {.signal_length = WINDOW_LENGTH, .measurements = MEASUREMENTS,
                               .seed = ONEBIT_PROFILE_SEED, .folds = ONEBIT_PROFILE_FOLDS,
                               .design_flip_rate = ONEBIT_PROFILE_DESIGN_FLIP_RATE,
                               .work = work, .work_words = sizeof work / sizeof *work};
    onebit_packet packet = {.bytes = bytes, .capacity = sizeof bytes, .parts = PARTS};
    onebit_window window = {.sensor = ONEBIT_PROFILE_SENSOR, .boot = board_boot_id()};
    sampler_start();
    for (;;) {
        sampled_window *sampled = sampler_take();
        window.number = sampled->number;
        if (!board_has_signal())
            onebit_test_tones(window.number, WINDOW_LENGTH, sampled->samples);
        if (onebit_measure(&encoder, sampled->samples) != ONEBIT_OK)
            return 1;
        sampler_release(); /* The packets need only the bits, so a slow link holds no buffer. */
        report_new_overruns();
        for (uint32_t part = 0; part < PARTS; part++) {
            if (onebit_hadamard_packet_as(&encoder, &window, HEADER, part, &packet) != ONEBIT_OK)
                return 1;
            board_write(packet.bytes, packet.size);
        }
    }
}
