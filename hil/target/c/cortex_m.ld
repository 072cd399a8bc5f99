/* The board's description defines the four symbols that place the two memories. */
MEMORY
{
    FLASH (rx) : ORIGIN = zt_board_flash_origin, LENGTH = zt_board_flash_size
    RAM (rw) : ORIGIN = zt_board_ram_origin, LENGTH = zt_board_ram_size
}

ENTRY(zt_board_boot)

SECTIONS
{
    .vectors : { KEEP(*(.vectors)) } > FLASH
    .text : { *(.text .text.*) } > FLASH
    .rodata : { *(.rodata .rodata.*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    .data : ALIGN(8)
    {
        zt_board_data = .;
        *(.data .data.*)
        zt_board_data_end = .;
    } > RAM AT > FLASH
    zt_board_data_image = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(8)
    {
        zt_board_bss = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        zt_board_bss_end = .;
    } > RAM

    /* Where newlib starts its heap. A controller has none; the solvers of a benchmark may. */
    PROVIDE(end = zt_board_bss_end);
    zt_board_stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
