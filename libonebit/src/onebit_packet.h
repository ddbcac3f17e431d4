/* Packets, for a radio or a serial line that leads to `onebit-rx relay` (docs/packets.md), and
   the known signals that `onebit-sim linktest --listen` judges. It needs both encoders' files.

   A window goes out as `parts` packets, numbered from 0. Send each byte's highest bit first. */
#ifndef ONEBIT_PACKET_H
#define ONEBIT_PACKET_H

#include "onebit_hadamard.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    ONEBIT_FULL,  /* For a raw stream: it has a sync word. */
    ONEBIT_PLAIN, /* For a link that delivers each packet whole, or not at all */
    ONEBIT_CODED  /* For a link that keeps packets' boundaries, but flips bits */
} onebit_header;

#define ONEBIT_PACKET_OVERHEAD 123 /* The full header's bytes */
#define ONEBIT_PLAIN_OVERHEAD 15
#define ONEBIT_CODED_OVERHEAD 41
#define ONEBIT_MAX_PARTS 256
#define ONEBIT_MAX_SHORT_SENSOR UINT32_C(65535) /* The highest id that a short header holds */
#define ONEBIT_DIVIDE_UP(a, b) (((uint32_t)(a) + (b) - 1) / (b))

#define ONEBIT_OVERHEAD_AS(header)                           \
    ((int)(header) == ONEBIT_PLAIN   ? ONEBIT_PLAIN_OVERHEAD \
     : (int)(header) == ONEBIT_CODED ? ONEBIT_CODED_OVERHEAD \
                                     : ONEBIT_PACKET_OVERHEAD)
/* The fewest parts that keep each packet within `most_bytes`, such as 32 or 255. If that is too few
   bytes, it is over ONEBIT_MAX_PARTS, which the functions refuse. */
#define ONEBIT_PARTS_AS(m, most_bytes, header) \
    ONEBIT_PARTS_IN_ROOM(m, (int32_t)(most_bytes) - ONEBIT_OVERHEAD_AS(header))
/* Its inner test keeps compilers from warning of a division by zero that is never reached. */
#define ONEBIT_PARTS_IN_ROOM(m, room)                                                           \
    ((room) > 0 ? ONEBIT_DIVIDE_UP(ONEBIT_DIVIDE_UP(m, 8), (uint32_t)((room) > 0 ? (room) : 1)) \
                : (uint32_t)ONEBIT_MAX_PARTS + 1)
/* The size of the longest of them. Under a short header, all have this size. */
#define ONEBIT_PACKET_BYTES_AS(m, parts, header) \
    ((uint32_t)ONEBIT_OVERHEAD_AS(header) + ONEBIT_DIVIDE_UP(ONEBIT_DIVIDE_UP(m, 8), parts))

/* The same two for the full header, where `most_bytes` must be over ONEBIT_PACKET_OVERHEAD */
#define ONEBIT_PARTS(m, most_bytes) \
    ONEBIT_DIVIDE_UP(ONEBIT_DIVIDE_UP(m, 8), (most_bytes) - ONEBIT_PACKET_OVERHEAD)
#define ONEBIT_PACKET_BYTES(m, parts) ONEBIT_PACKET_BYTES_AS(m, parts, ONEBIT_FULL)

typedef struct {
    uint8_t *bytes;
    size_t capacity;
    uint32_t parts; /* 1 to ONEBIT_MAX_PARTS, and no more than the window has bytes */
    size_t size;    /* Set to that of the packet written, or to 0 after an error */
} onebit_packet;

/* One packet of the latest window that was measured. On an error, no byte is written. */
onebit_result onebit_hadamard_packet_as(const onebit_hadamard *encoder, const onebit_window *window,
                                        onebit_header header, uint32_t part, onebit_packet *packet);
/* The same for a Gaussian matrix, from `window->samples`. */
onebit_result onebit_gaussian_packet_as(const onebit_matrix *matrix, const onebit_window *window,
                                        onebit_header header, uint32_t part, onebit_packet *packet);
/* The same from N samples of 24 bits. `window->samples` is not read. */
onebit_result onebit_gaussian_packet24_as(const onebit_matrix *matrix, const onebit_window *window,
                                          const int32_t *samples, onebit_header header,
                                          uint32_t part, onebit_packet *packet);

/* The first two, with the full header */
onebit_status onebit_hadamard_packet(const onebit_hadamard *encoder, const onebit_window *window,
                                     uint32_t part, onebit_packet *packet);
onebit_status onebit_gaussian_packet(const onebit_matrix *matrix, const onebit_window *window,
                                     uint32_t part, onebit_packet *packet);

/* Each fills in the N samples of the window with this number. Spikes suit the identity basis, and
   tones any other. */
void onebit_test_tones(uint32_t number, uint32_t length, int16_t *samples);
void onebit_test_spikes(uint32_t number, uint32_t length, int16_t *samples);

#ifdef __cplusplus
}
#endif

#endif
