/* The port for Arm's MPS2 boards: UART0, a CMSDK UART, at 115200 baud. */
#include "zt_board.h"

#define CLOCK_HZ 25000000u
#define BAUD 115200u

#define UART_DATA ZT_REGISTER(0x40004000u)
#define UART_STATE ZT_REGISTER(0x40004004u)
#define UART_CTRL ZT_REGISTER(0x40004008u)
#define UART_INTCLEAR ZT_REGISTER(0x4000400Cu)
#define UART_BAUDDIV ZT_REGISTER(0x40004010u)
#define UART_RX_INTERRUPT 0u

enum { STATE_TX_FULL = 1, STATE_RX_FULL = 2 };
enum { CTRL_TX = 1, CTRL_RX = 2, CTRL_RX_INTERRUPT = 8 };
enum { INTCLEAR_RX = 2 };

void zt_board_init(void)
{
    UART_BAUDDIV = CLOCK_HZ / BAUD;
    UART_CTRL = CTRL_TX | CTRL_RX | CTRL_RX_INTERRUPT;
}

uint32_t zt_board_clock_hz(void)
{
    return CLOCK_HZ;
}

uint8_t zt_board_read(void)
{
    while (!(UART_STATE & STATE_RX_FULL)) {
        zt_board_sleep(UART_RX_INTERRUPT);
        UART_INTCLEAR = INTCLEAR_RX;
    }
    return (uint8_t)UART_DATA;
}

void zt_board_write(uint8_t byte)
{
    while (UART_STATE & STATE_TX_FULL) {
    }
    UART_DATA = byte;
}
