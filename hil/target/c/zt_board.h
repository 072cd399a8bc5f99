/* What a board port provides, and what every Cortex-M shares. See docs/porting.md. */
#ifndef ZT_BOARD_H
#define ZT_BOARD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ZT_REGISTER(address) (*(volatile uint32_t *)(address))
#define ZT_BOARD_NS_HZ 1000000000u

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

/* `count` periods of one clock as periods of another, rounded down. It goes bit by bit, because the
 * library's 64-bit division takes 700 bytes of flash. */
static inline uint64_t zt_board_convert(uint64_t count, uint32_t from_hz, uint32_t to_hz)
{
    const uint32_t part = to_hz % from_hz;
    uint64_t quotient = 0, rest = 0;
    for (uint64_t bit = (uint64_t)1 << 63; bit; bit >>= 1) {
        quotient *= 2;
        for (rest = 2 * rest + (count & bit ? part : 0); rest >= from_hz; rest -= from_hz) {
            quotient++;
        }
    }
    return count * (to_hz / from_hz) + quotient;
}

/* Under emulation each instruction takes this long, so the timer counts them exactly. */
#define ZT_BOARD_EMULATED_NS 128u
#define ZT_BOARD_INSTRUCTIONS(ns) (((ns) + ZT_BOARD_EMULATED_NS / 2) / ZT_BOARD_EMULATED_NS)

#ifdef __cplusplus
}
#endif

#endif
