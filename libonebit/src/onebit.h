/* Frames, and an encoder for `matrix: gaussian`, after docs/protocol.md. C99, with no heap.
   It needs only this file and onebit.c, and next to no RAM. But a window costs M x N generated
   entries and multiplications, which is seconds on a microcontroller, so prefer onebit_hadamard.h
   there. Choose frames small enough that each follows the last within the profile's deadline_s.

   In both encoders, the bits take integers only. The mean and the norm are found in floats, so
   their last bit can differ from the Python encoder's. */
#ifndef ONEBIT_H
#define ONEBIT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ONEBIT_MAX_DIMENSION UINT32_C(500000)
#define ONEBIT_HEADER_BYTES 48
/* The term 0 * 65536 widens the sum where an int has 16 bits, and changes no type elsewhere. */
#define ONEBIT_FRAME_BYTES(bit_count) (ONEBIT_HEADER_BYTES + ((bit_count) + 0 * 65536 + 7) / 8)
#define ONEBIT_MIN_SAMPLE24 (-INT32_C(8388608))
#define ONEBIT_MAX_SAMPLE24 INT32_C(8388607)

/* Must equal a profile in the receiver's config. */
typedef struct {
    uint32_t signal_length; /* N */
    uint32_t measurements;  /* M */
    uint32_t seed;
} onebit_matrix;

typedef struct {
    uint32_t sensor;
    uint32_t boot; /* Must differ from this sensor's earlier ones */
    uint32_t number;
    uint64_t capture_time_us; /* Since 1970 UTC; 0 if unknown */
    const int16_t *samples;   /* N of them, unchanged until the window's last frame is encoded */
} onebit_window;

typedef enum {
    ONEBIT_OK = 0,
    ONEBIT_NULL_POINTER,
    ONEBIT_BAD_DIMENSION, /* N or M is 0, or above ONEBIT_MAX_DIMENSION */
    ONEBIT_BAD_ROWS,      /* No such rows or part; or more parts than 256 or the window's bytes */
    ONEBIT_SHORT_BUFFER,  /* The buffer or the work area is too small. */
    ONEBIT_BAD_FOLDS,     /* More than 12 */
    ONEBIT_NOT_MEASURED,  /* No window was measured, or the latest was refused. */
    ONEBIT_BAD_AUTO       /* M < 256, a design flip rate outside 0 to 0.45, or no such ladder */
} onebit_status;

/* Any onebit_status, or one of the refusals below. They stand apart because a further status would
   break the build of a program that has a `case` for each. */
typedef int onebit_result;
#define ONEBIT_BAD_SAMPLE 8  /* A sample lies outside 24 bits. */
#define ONEBIT_BAD_HEADER 9  /* It is none of onebit_header's values. */
#define ONEBIT_BAD_SENSOR 10 /* The id is too large for a short header. */

/* Writes the ONEBIT_FRAME_BYTES(bit_count) bytes of one frame; on an error, writes nothing.
   Keeps no state, so frames may be encoded in any order, or again. */
onebit_status onebit_encode(const onebit_matrix *matrix, const onebit_window *window,
                            uint32_t first_row, uint32_t bit_count, uint8_t *frame,
                            size_t capacity);
/* The same for N samples of 24 bits. `window->samples` is not read. */
onebit_result onebit_encode24(const onebit_matrix *matrix, const onebit_window *window,
                              const int32_t *samples, uint32_t first_row, uint32_t bit_count,
                              uint8_t *frame, size_t capacity);

/* What every frame says of its window's samples */
typedef struct {
    float mean;
    float norm;
} onebit_scale;

/* A window's mean and its furthest distance from it, each times N, which keeps them whole */
typedef struct {
    int64_t total;
    int64_t peak;
} onebit_extent;

/* The parts, for checking a port against the test vectors. They do not check their arguments. */
onebit_scale onebit_scale_of(const int16_t *samples, uint32_t length);
/* Writes a frame's header, and clears its payload. */
void onebit_begin_frame(uint32_t fingerprint, const onebit_window *window, onebit_scale scale,
                        uint32_t first_row, uint32_t bit_count, uint8_t *frame);
onebit_extent onebit_extent_of(const int16_t *samples, uint32_t length);
uint64_t onebit_square_root(uint64_t value); /* Rounded down */
uint32_t onebit_mix(uint32_t x);
int16_t onebit_entry(uint32_t seed, uint32_t row, uint32_t column);
uint32_t onebit_fingerprint(const onebit_matrix *matrix);
/* Start with crc = 0, and pass the result back in to continue. */
uint32_t onebit_crc32(uint32_t crc, const uint8_t *bytes, size_t count);

#ifdef __cplusplus
}
#endif

#endif

/* What the library's sources share, and programs do not see. It has no file of its own, so that
   this header and onebit.c are all that a Gaussian sensor must copy. */
#if defined(ONEBIT_INTERNAL) && !defined(ONEBIT_INTERNAL_H)
#define ONEBIT_INTERNAL_H

#ifdef __cplusplus
extern "C" {
#endif

/* A window's samples, of either width. At most one of the pointers is set. */
typedef struct {
    const int16_t *narrow;
    const int32_t *wide;
} onebit_samples;

static inline onebit_samples onebit_narrow(const int16_t *values)
{
    onebit_samples samples = {values, NULL};
    return samples;
}

static inline onebit_samples onebit_wide(const int32_t *values)
{
    onebit_samples samples = {NULL, values};
    return samples;
}

static inline int32_t onebit_sample_at(onebit_samples samples, uint32_t index)
{
    return samples.narrow ? samples.narrow[index] : samples.wide[index];
}

static inline int onebit_is_dimension(uint32_t value)
{
    return value >= 1 && value <= ONEBIT_MAX_DIMENSION;
}

/* Writes so many of the value's low bytes, the lowest first. Returns where they end. */
static inline uint8_t *onebit_put(uint8_t *out, uint32_t value, int bytes)
{
    for (int i = 0; i < bytes; i++)
        *out++ = (uint8_t)(value >> 8 * i);
    return out;
}

uint32_t onebit_float_bits(float value);
onebit_result onebit_check_samples(onebit_samples samples, uint32_t length, uint32_t rows);
onebit_scale onebit_scale_of_samples(onebit_samples samples, uint32_t length);
onebit_extent onebit_extent_of_samples(onebit_samples samples, uint32_t length);
onebit_status onebit_check_frame(uint32_t rows, uint32_t first_row, uint32_t bit_count,
                                 size_t capacity);
/* Sets the ones of a frame's payload, which must be clear. */
void onebit_gaussian_bits(const onebit_matrix *matrix, onebit_samples samples, uint32_t first_row,
                          uint32_t bit_count, uint8_t *payload);

#ifdef __cplusplus
}
#endif

#endif
