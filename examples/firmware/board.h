/* All that the firmware asks of its board. To port it, rewrite board.c. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

/* Must differ at each power-up, in its low 24 bits: a counter in flash, or else random bits. */
uint32_t board_boot_id(void);
/* Waits for the next window's samples. Returns 0 if the board has no signal of its own. */
int board_read(int16_t *samples, uint32_t count);
void board_write(const uint8_t *bytes, size_t count);

#endif
