/* Start-up, sleep and a timer, from the registers that every Cortex-M has. */
#include <string.h>

#include "zt_board.h"

#define SYST_CSR ZT_REGISTER(0xE000E010u)
#define SYST_RVR ZT_REGISTER(0xE000E014u)
#define SYST_CVR ZT_REGISTER(0xE000E018u)
#define NVIC_ISER(word) ZT_REGISTER(0xE000E100u + 4 * (word))
#define NVIC_ICER(word) ZT_REGISTER(0xE000E180u + 4 * (word))
#define NVIC_ICPR(word) ZT_REGISTER(0xE000E280u + 4 * (word))
#define SCB_VTOR ZT_REGISTER(0xE000ED08u)
#define SCB_AIRCR ZT_REGISTER(0xE000ED0Cu)
#define SCB_CPACR ZT_REGISTER(0xE000ED88u)

#define SYSTICK_STOPPED 0x4u /* on the core's clock */
#define SYSTICK_RUNNING 0x7u /* and counting, with an interrupt at zero */
#define SYSTICK_PERIOD 0x1000000u
#define SYSTEM_RESET 0x05FA0004u
#define FPU_ACCESS (0xFu << 20)
#define END_OF_TRANSMISSION 0x04u

/* From cortex_m.ld. */
extern uint8_t zt_board_data_image[], zt_board_data[], zt_board_data_end[];
extern uint8_t zt_board_bss[], zt_board_bss_end[], zt_board_stack_top[];

int main(void);
void zt_board_boot(void);

static volatile uint32_t timer_wraps;
static uint64_t timer_overhead;

static void synchronise(void)
{
    __asm__ volatile("dsb\n isb" ::: "memory");
}

/* A fault resets the board too. The plant notices, and applies its safe input. */
static void reset(void)
{
    SCB_AIRCR = SYSTEM_RESET;
    for (;;) {
        synchronise();
    }
}

static void count_wrap(void)
{
    timer_wraps++;
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[15])(void);
} vectors = {
    zt_board_stack_top,
    {zt_board_boot, reset, reset, reset, reset, reset, 0, 0, 0, 0, reset, reset, 0, reset,
     count_wrap},
};

void zt_board_sleep(unsigned number)
{
    const uint32_t bit = 1u << number % 32;
    __asm__ volatile("cpsid i" ::: "memory");
    NVIC_ISER(number / 32) = bit;
    synchronise();
    __asm__ volatile("wfi");
    NVIC_ICER(number / 32) = bit;
    NVIC_ICPR(number / 32) = bit;
    synchronise();
    __asm__ volatile("cpsie i" ::: "memory");
}

#ifndef ZT_BOARD_OWN_TIMER
__attribute__((noinline)) void zt_board_start_timer(void)
{
    timer_wraps = 0;
    SYST_RVR = SYSTICK_PERIOD - 1;
    SYST_CVR = 0;
    SYST_CSR = SYSTICK_RUNNING;
}

uint64_t zt_board_ticks(void)
{
    uint32_t wraps, counted;
    do {
        wraps = timer_wraps;
        counted = (SYSTICK_PERIOD - SYST_CVR) % SYSTICK_PERIOD;
    } while (wraps != timer_wraps);
    return (uint64_t)wraps * SYSTICK_PERIOD + counted;
}
#endif

__attribute__((noinline)) uint64_t zt_board_stop_timer(void)
{
#ifndef ZT_BOARD_OWN_TIMER
    SYST_CSR = SYSTICK_STOPPED;
    synchronise();
#endif
    const uint64_t ticks = zt_board_ticks();
    const uint64_t ns = zt_board_convert(ticks, zt_board_clock_hz(), ZT_BOARD_NS_HZ);
    return ns > timer_overhead ? ns - timer_overhead : 0;
}

/* A program that ends well says so with one last byte. The firmware never ends. */
void zt_board_boot(void)
{
#ifdef __ARM_FP
    SCB_CPACR |= FPU_ACCESS;
#endif
    SCB_VTOR = (uintptr_t)&vectors;
    synchronise();
    memcpy(zt_board_data, zt_board_data_image, (size_t)(zt_board_data_end - zt_board_data));
    memset(zt_board_bss, 0, (size_t)(zt_board_bss_end - zt_board_bss));
    zt_board_init();
    zt_board_start_timer();
    zt_board_stop_timer(); /* once to fill the caches, and again to measure */
    zt_board_start_timer();
    timer_overhead = zt_board_stop_timer();
    if (main() == 0) {
        zt_board_write(END_OF_TRANSMISSION);
    }
    reset();
}
