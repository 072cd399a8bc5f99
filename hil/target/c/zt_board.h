/* What a board port provides, and what every Cortex-M shares. See docs/porting.md. */
#ifndef ZT_BOARD_H
#define ZT_BOARD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ZT_REGISTER(address) (*(volatile uint32_t *)(address))

/* A port defines these four. */

/* Set up the clocks, the pins and the serial port. Runs once, before `main`. */
void zt_board_init(void);

/* The core's clock, which SysTick counts. */
uint32_t zt_board_clock_hz(void);

/* Wait for the next byte. Bytes may be lost while nobody waits. */
uint8_t zt_board_read(void);

/* Wait for room, and send one byte. */
void zt_board_write(uint8_t byte);

/* cortex_m.c defines the rest. */

/* Sleep until the device interrupt `number` is pending. It needs no handler. May return early.
 * Some chips stop their debug clock in this sleep, and lock a debugger out: poll on those. */
void zt_board_sleep(unsigned number);

/* A port with no SysTick has the flag -DZT_BOARD_OWN_TIMER, and defines the next two. */
void zt_board_start_timer(void);

/* The periods of `zt_board_clock_hz` since `zt_board_start_timer`. The timer runs on. */
uint64_t zt_board_ticks(void);

/* The nanoseconds since `zt_board_start_timer`, less the timer's own. */
uint64_t zt_board_stop_timer(void);

/* Under emulation each instruction takes this long, so the timer counts them exactly. */
#define ZT_BOARD_EMULATED_NS 128u
#define ZT_BOARD_INSTRUCTIONS(ns) (((ns) + ZT_BOARD_EMULATED_NS / 2) / ZT_BOARD_EMULATED_NS)

#ifdef __cplusplus
}
#endif

#endif
