/* Takes samples in a timer's interrupt into one of two buffers, while main has the other.

   If a buffer fills while main still has the other, that is an overrun. Its window is dropped whole
   and its number is skipped, so that the receiver reports a gap. */
#ifndef SAMPLER_H
#define SAMPLER_H

#include <stdint.h>

#include "onebit_profile.h"

enum { WINDOW_LENGTH = ONEBIT_PROFILE_N };

typedef struct {
    uint32_t number;
    int16_t samples[WINDOW_LENGTH];
} sampled_window;

void sampler_start(void);
/* Waits for a full window. It is the caller's until sampler_release. */
sampled_window *sampler_take(void);
void sampler_release(void);
/* How many windows have been dropped */
uint32_t sampler_overruns(void);

#endif
