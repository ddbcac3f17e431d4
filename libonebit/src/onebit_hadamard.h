/* An encoder for `matrix: hadamard`, after docs/matrices.md. C99, with no heap. It needs onebit.c.

       static int32_t work[ONEBIT_WORK_WORDS(1000, 4000)];
       onebit_hadamard encoder = {.signal_length = 1000, .measurements = 4000, .seed = 1,
                                  .folds = ONEBIT_AUTO, .design_flip_rate = 0.1f,
                                  .work = work, .work_words = sizeof work / sizeof *work};

   For each window, call onebit_measure once, and then onebit_frame for each frame.

   Under ONEBIT_AUTO, it chooses the Python encoder's ladder in 99 windows of 100, and gives
   Python's bits for whichever it chooses. */
#ifndef ONEBIT_HADAMARD_H
#define ONEBIT_HADAMARD_H

#include "onebit.h"

#ifdef __cplusplus
extern "C" {
#endif

#define ONEBIT_MAX_FOLDS 12
#define ONEBIT_AUTO UINT32_C(0xFFFFFFFF) /* As `folds`: choose a ladder for each window. */
#define ONEBIT_LADDERS 64
#define ONEBIT_LEAST_AUTO_MEASUREMENTS 256

/* P: the least power of two that is at least N, and at least 256. Shifts copy the highest bit of
   N - 1 into all the lower ones. */
#define ONEBIT_SMEAR(x, by) ((x) | (x) >> (by) | (x) >> 2 * (by) | (x) >> 3 * (by))
#define ONEBIT_BLOCK_SIZE(n) ((ONEBIT_SMEAR(ONEBIT_SMEAR((uint32_t)(n) - 1, 1), 4) | 255) + 1)
/* Two blocks, and the window's bits */
#define ONEBIT_WORK_WORDS(n, m) (2 * ONEBIT_BLOCK_SIZE(n) + ((uint32_t)(m) + 31) / 32)

typedef struct {
    /* These four must equal a profile in the receiver's config. */
    uint32_t signal_length; /* N */
    uint32_t measurements;  /* M */
    uint32_t seed;
    uint32_t folds;

    int32_t *work; /* Holds the latest window's bits, so leave it alone between calls. */
    size_t work_words;

    /* Set by onebit_measure; leave them zero. */
    int is_measured;
    uint32_t fingerprint;
    onebit_scale scale;

    /* Only for ONEBIT_AUTO */
    float design_flip_rate; /* The worst to allow for, from 0, for a clean link, to 0.45 */
    uint32_t ladder;        /* Set by onebit_measure: the number of the latest window's */
} onebit_hadamard;

/* Works out all M bits of a window of N samples, which may be overwritten once it returns. */
onebit_status onebit_measure(onebit_hadamard *encoder, const int16_t *samples);

/* The same under ONEBIT_AUTO, but on a ladder of your own choice. */
onebit_status onebit_measure_on(onebit_hadamard *encoder, const int16_t *samples, uint32_t ladder);

/* The same two for samples of 24 bits. Frames and packets then follow as they do for 16. */
onebit_result onebit_measure24(onebit_hadamard *encoder, const int32_t *samples);
onebit_result onebit_measure24_on(onebit_hadamard *encoder, const int32_t *samples,
                                  uint32_t ladder);

/* Writes the ONEBIT_FRAME_BYTES(bit_count) bytes of one frame of the latest window measured; on an
   error, writes nothing. Frames may be written in any order, or again. `window->samples` is not
   read. */
onebit_status onebit_frame(const onebit_hadamard *encoder, const onebit_window *window,
                           uint32_t first_row, uint32_t bit_count, uint8_t *frame, size_t capacity);

#ifdef __cplusplus
}
#endif

#endif

/* Only for the library's sources */
#if defined(ONEBIT_INTERNAL) && !defined(ONEBIT_HADAMARD_INTERNAL_H)
#define ONEBIT_HADAMARD_INTERNAL_H

/* The latest window's M bits, packed as in a frame. Spare bits in the last byte are clear. */
static inline uint8_t *onebit_hadamard_bits(const onebit_hadamard *encoder)
{
    return (uint8_t *)(encoder->work + 2 * ONEBIT_BLOCK_SIZE(encoder->signal_length));
}

#endif
