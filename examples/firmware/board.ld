/* Arm's MPS2 board with a Cortex-M4. Its RAM holds the windows of any usual profile. */
MEMORY {
    FLASH (rx) : ORIGIN = 0, LENGTH = 32K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : { data_start = .; *(.data*) data_end = .; } > RAM AT > FLASH
    .bss : { bss_start = .; *(.bss*) *(COMMON) bss_end = .; } > RAM
    data_in_flash = LOADADDR(.data);
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
ASSERT(stack_top - bss_end >= 2560, "The stack needs 2560 bytes: enlarge RAM, or lower N")
