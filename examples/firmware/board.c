/* QEMU's mps2-an386. It has no ADC, so a recording that QEMU loads into spare memory stands in. */
#include "board.h"

#include <string.h>

enum { CLOCK_HZ = 25000000, BAUD = 115200, HOST_WRITE_TEXT = 0x04, HOST_TIME = 0x11 };
enum { CYCLES_A_SAMPLE = (int)((double)CLOCK_HZ / SAMPLE_RATE_HZ + 0.5) };

_Static_assert(CYCLES_A_SAMPLE >= 2 && CYCLES_A_SAMPLE <= 1 << 24,
               "SysTick cannot make this rate. Set SAMPLE_RATE_HZ from 2 to half of CLOCK_HZ.");

#define UART ((volatile struct { uint32_t data, state, control, interrupts, divider; } *)0x40004000)
#define SYSTICK ((volatile struct { uint32_t control, reload, current; } *)0xE000E010)
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define RECORDING ((const struct { uint32_t length; int16_t samples[]; } *)0x21000000)

extern uint8_t data_start[], data_end[], data_in_flash[], bss_start[], bss_end[], stack_top[];
int main(void);

static void (*volatile tick_handler)(void);

/* Semihosting: QEMU, or a debugger, serves the call. */
static uint32_t call_host(uint32_t operation, const void *argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

uint32_t board_boot_id(void)
{
    return call_host(HOST_TIME, NULL); /* This board keeps nothing between runs. */
}

void board_start_timer(void (*on_tick)(void))
{
    tick_handler = on_tick;
    SYSTICK->reload = CYCLES_A_SAMPLE - 1;
    SYSTICK->current = 0;
    SYSTICK->control = 7; /* On, with its interrupt, from the processor's clock */
}

int board_has_signal(void)
{
    return RECORDING->length != 0;
}

int16_t board_read_sample(void)
{
    static uint32_t position;
    if (position == RECORDING->length)
        position = 0;
    return board_has_signal() ? RECORDING->samples[position++] : 0;
}

void board_sleep(void)
{
    __asm__ volatile("wfi");
}

void board_write(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        while (UART->state & 1) /* The transmit buffer is full. */
            continue;
        UART->data = bytes[i];
    }
}

void board_report_overruns(uint32_t total)
{
    char line[] = "4294967295\n";
    char *digits = strchr(line, '\n');
    do {
        *--digits = (char)('0' + total % 10);
        total /= 10;
    } while (total);
    call_host(HOST_WRITE_TEXT, "overruns: ");
    call_host(HOST_WRITE_TEXT, digits);
}

static void tick(void)
{
    tick_handler();
}

static void halt(void)
{
    for (;;)
        board_sleep();
}

static void reset(void)
{
    COPROCESSOR_ACCESS = 0xF << 20; /* Turns on the floating-point unit. */
    memcpy(data_start, data_in_flash, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    UART->divider = CLOCK_HZ / BAUD;
    UART->control = 1; /* Transmit only */
    main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint8_t *stack;
    void (*handlers[15])(void);
} VECTORS = {stack_top, {reset, halt, halt, [14] = tick}};
