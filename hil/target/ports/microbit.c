/* zonotube board
 * description = "BBC micro:bit V1, a Cortex-M0 with no FPU"
 * flags = ["-mcpu=cortex-m0", "-mfloat-abi=soft", "-DZT_BOARD_OWN_TIMER"]
 * precision = "single"
 * clock = 16_000_000
 * flash = { origin = 0x00000000, size = 0x40000 }
 * ram = { origin = 0x20000000, size = 0x4000 }
 * qemu = "microbit"
 */

/* The nRF51822 has no SysTick, so TIMER0 counts the core's clock. Its UART runs at 115200 baud, on
 * the pins that lead to the board's USB socket. */
#include "zt_board.h"

#define CLOCK_HZ 16000000u

#define CLOCK_START_CRYSTAL ZT_REGISTER(0x40000000u)
#define CLOCK_CRYSTAL_STARTED ZT_REGISTER(0x40000100u)
#define UART_START_RX ZT_REGISTER(0x40002000u)
#define UART_START_TX ZT_REGISTER(0x40002008u)
#define UART_RECEIVED ZT_REGISTER(0x40002108u)
#define UART_SENT ZT_REGISTER(0x4000211Cu)
#define UART_INTENSET ZT_REGISTER(0x40002304u)
#define UART_ENABLE ZT_REGISTER(0x40002500u)
#define UART_TX_PIN ZT_REGISTER(0x4000250Cu)
#define UART_RX_PIN ZT_REGISTER(0x40002514u)
#define UART_RXD ZT_REGISTER(0x40002518u)
#define UART_TXD ZT_REGISTER(0x4000251Cu)
#define UART_BAUDRATE ZT_REGISTER(0x40002524u)
#define UART_INTERRUPT 2u
#define TIMER_START ZT_REGISTER(0x40008000u)
#define TIMER_CLEAR ZT_REGISTER(0x4000800Cu)
#define TIMER_CAPTURE ZT_REGISTER(0x40008040u)
#define TIMER_BITMODE ZT_REGISTER(0x40008508u)
#define TIMER_PRESCALER ZT_REGISTER(0x40008510u)
#define TIMER_CAPTURED ZT_REGISTER(0x40008540u)
#define GPIO_OUTSET ZT_REGISTER(0x50000508u)
#define GPIO_PIN_CNF(pin) ZT_REGISTER(0x50000700u + 4 * (pin))

enum { TX_PIN = 24, RX_PIN = 25, PIN_OUTPUT = 3, PIN_INPUT_PULLED_UP = 3 << 2 };
enum { UART_ON = 4, UART_115200_BAUD = 0x01D7E000, INTEN_RECEIVED = 1 << 2 };
enum { BITMODE_32 = 3 };
enum { PATIENCE = 20000 }; /* some milliseconds; without the crystal the RC oscillator stays */

static void start_uart(void)
{
    UART_TX_PIN = TX_PIN;
    UART_RX_PIN = RX_PIN;
    UART_BAUDRATE = UART_115200_BAUD;
    UART_ENABLE = UART_ON;
    UART_INTENSET = INTEN_RECEIVED;
    UART_START_RX = 1;
    UART_START_TX = 1;
}

void zt_board_init(void)
{
    CLOCK_START_CRYSTAL = 1;
    for (int tries = 0; tries < PATIENCE && !CLOCK_CRYSTAL_STARTED; tries++) {
    }
    GPIO_OUTSET = 1u << TX_PIN;
    GPIO_PIN_CNF(TX_PIN) = PIN_OUTPUT;
    GPIO_PIN_CNF(RX_PIN) = PIN_INPUT_PULLED_UP;
    start_uart();
    TIMER_BITMODE = BITMODE_32;
    TIMER_PRESCALER = 0;
    TIMER_START = 1;
}

uint32_t zt_board_clock_hz(void)
{
    return CLOCK_HZ;
}

uint8_t zt_board_read(void)
{
    while (!UART_RECEIVED) {
        zt_board_sleep(UART_INTERRUPT);
    }
    UART_RECEIVED = 0;
    return (uint8_t)UART_RXD;
}

void zt_board_write(uint8_t byte)
{
    UART_SENT = 0;
    UART_TXD = byte;
    while (!UART_SENT) {
    }
}

static uint64_t ticks;

__attribute__((noinline)) void zt_board_start_timer(void)
{
    ticks = 0;
    TIMER_CLEAR = 1;
}

/* The counter wraps after 268 s, and is read far more often than that. */
uint64_t zt_board_ticks(void)
{
    TIMER_CAPTURE = 1;
    ticks += TIMER_CAPTURED - (uint32_t)ticks;
    return ticks;
}
