/* QEMU's mps2-an386. It has no ADC, so a recording that QEMU loads into spare memory stands in. */
#include "board.h"

#include <string.h>

#ifndef SAMPLE_RATE_HZ
#define SAMPLE_RATE_HZ 4000
#endif

enum { CLOCK_HZ = 25000000, BAUD = 115200, TICKS_A_SECOND = 1000, HOST_TIME = 0x11 };

#define UART ((volatile struct { uint32_t data, state, control, interrupts, divider; } *)0x40004000)
#define SYSTICK ((volatile struct { uint32_t control, reload, current; } *)0xE000E010)
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define RECORDING ((const struct { uint32_t length; int16_t samples[]; } *)0x21000000)

extern uint8_t data_start[], data_end[], data_in_flash[], bss_start[], bss_end[], stack_top[];
int main(void);

static volatile uint32_t ticks;

uint32_t board_boot_id(void)
{
    /* The host's clock, through semihosting, since this board keeps nothing between runs */
    register uint32_t result __asm__("r0") = HOST_TIME;
    register uint32_t argument __asm__("r1") = 0;
    __asm__ volatile("bkpt 0xAB" : "+r"(result) : "r"(argument) : "memory");
    return result;
}

int board_read(int16_t *samples, uint32_t count)
{
    static uint64_t taken;
    uint32_t due = (uint32_t)((taken + count) * TICKS_A_SECOND / SAMPLE_RATE_HZ);
    while ((int32_t)(ticks - due) < 0)
        __asm__ volatile("wfi");
    for (uint32_t j = 0; j < count && RECORDING->length; j++)
        samples[j] = RECORDING->samples[(taken + j) % RECORDING->length];
    taken += count;
    return RECORDING->length != 0;
}

void board_write(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        while (UART->state & 1) /* The transmit buffer is full. */
            continue;
        UART->data = bytes[i];
    }
}

static void tick(void)
{
    ticks++;
}

static void halt(void)
{
    for (;;)
        __asm__ volatile("wfi");
}

static void reset(void)
{
    COPROCESSOR_ACCESS = 0xF << 20; /* Turns on the floating-point unit. */
    memcpy(data_start, data_in_flash, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    UART->divider = CLOCK_HZ / BAUD;
    UART->control = 1; /* Transmit only */
    SYSTICK->reload = CLOCK_HZ / TICKS_A_SECOND - 1;
    SYSTICK->control = 7; /* On, with its interrupt, from the processor's clock */
    main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint8_t *stack;
    void (*handlers[15])(void);
} VECTORS = {stack_top, {reset, halt, halt, [14] = tick}};
