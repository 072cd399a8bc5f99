/* A "board" on standard input and output, so that the firmware's own main.c runs on the host.
 * Its timer counts the steps, which shows in each reply whether one was taken twice. */
#define _POSIX_C_SOURCE 200809L

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "zt_board.h"

static uint8_t received[256];
static ssize_t next, count;
static uint64_t steps;

uint8_t zt_board_read(void)
{
    if (next == count) {
        struct pollfd line = {.fd = STDIN_FILENO, .events = POLLIN};
        fflush(stdout);
        poll(&line, 1, -1);
        next = 0;
        count = read(STDIN_FILENO, received, sizeof received);
        if (count <= 0) {
            exit(0);
        }
    }
    return received[next++];
}

void zt_board_write(uint8_t byte)
{
    putchar(byte);
}

void zt_board_start_timer(void)
{
    steps++;
}

uint64_t zt_board_stop_timer(void)
{
    return steps;
}
