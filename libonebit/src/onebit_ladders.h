/* The ladders of `folds: auto`, after docs/matrices.md. A part of onebit_hadamard.c. */
#ifndef ONEBIT_LADDERS_H
#define ONEBIT_LADDERS_H

#include "onebit_hadamard.h"

#define PLACES UINT32_C(65536)
#define SHARED_SIGN_PLACES (PLACES / 16)
#define UNIT_WEIGHT UINT32_C(4096)

enum { VARIANTS = 6, MOST_RUNGS = 12, NUMBER_POLYNOMIAL = 0x5B };

typedef struct {
    uint32_t folds;
    uint32_t first_rate;         /* 2^31 over rung 1's step. Each further rung doubles it. */
    uint32_t bounds[MOST_RUNGS]; /* A row is on the first rung whose bound is over its place. */
} ladder_shape;

static void find_shape(uint32_t ladder, ladder_shape *shape)
{
    static const uint16_t FIRST_RATES[VARIANTS] = {803, 901, 1012, 1136, 1275, 1431};
    static const uint8_t SHARE_RATIOS[VARIANTS] = {13, 12, 8, 13, 12, 8};
    uint32_t folds = (ladder + 5) / VARIANTS;
    uint32_t variant = (ladder + 5) % VARIANTS;
    shape->folds = folds;
    shape->first_rate = FIRST_RATES[variant];

    uint32_t weights[MOST_RUNGS];
    weights[folds] = UNIT_WEIGHT;
    for (uint32_t rung = folds; rung > 0; rung--)
        weights[rung - 1] = weights[rung] * SHARE_RATIOS[variant] / 16;
    weights[0] /= 2;
    weights[folds] += 3 * UNIT_WEIGHT / 8;
    for (uint32_t rung = 1; rung <= folds; rung++)
        weights[rung] += weights[rung - 1];
    for (uint32_t rung = 0; rung <= folds; rung++) {
        uint32_t own_places = (PLACES - SHARED_SIGN_PLACES) * weights[rung] / weights[folds];
        shape->bounds[rung] = SHARED_SIGN_PLACES + own_places;
    }
}

/* How many rows send the ladder's number */
static uint32_t number_row_count(uint32_t rows)
{
    uint32_t count = rows / 128;
    return count < 63 ? 63 : count > 252 ? 252 : count;
}

#endif
