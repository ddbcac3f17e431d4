/* All that the firmware asks of its board. To port it, rewrite board.c. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

#include "onebit_profile.h"

#ifndef SAMPLE_RATE_HZ
#ifdef ONEBIT_PROFILE_SAMPLE_RATE_HZ
#define SAMPLE_RATE_HZ ONEBIT_PROFILE_SAMPLE_RATE_HZ
#else
#define SAMPLE_RATE_HZ 4000 /* The profile states none. */
#endif
#endif

/* Must differ at each power-up, in its low 24 bits, or 16 under a short header: a counter in flash,
   or else random bits. */
uint32_t board_boot_id(void);
/* From now on, a timer's interrupt calls `on_tick` SAMPLE_RATE_HZ times a second. */
void board_start_timer(void (*on_tick)(void));
/* Returns 0 if the board has no signal of its own. A test signal then takes its place. */
int board_has_signal(void);
/* It is called in the interrupt, so it must return well within a sample's time. */
int16_t board_read_sample(void);
/* Waits for an interrupt. It may also return at once. */
void board_sleep(void);
/* Sends one packet. It may take its time, but must leave interrupts on. */
void board_write(const uint8_t *bytes, size_t count);
/* Shows how many windows have been dropped since power-up, as on an LED or in a log. */
void board_report_overruns(uint32_t total);

#endif
