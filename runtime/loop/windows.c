/* host.h on Windows, where no process can wait on another's serial port.
 *
 * runtime/relay.py holds the port. Standard input brings the plant's bytes, and its end is the order
 * to stop. Standard output takes packets: a descriptor in one byte, a size in two, and the bytes. */
#include "host.h"

#include <errno.h>
#include <string.h>
#include <windows.h>

#ifndef CREATE_WAITABLE_TIMER_HIGH_RESOLUTION
#define CREATE_WAITABLE_TIMER_HIGH_RESOLUTION 2
#endif

enum { HEADER_SIZE = 3, LARGEST_PACKET = 0xFFFF, TIMER_UNIT = 100 };

/* The reader fills `bytes`, sets `filled`, and waits for `emptied`. An `end` of 0 is the end. */
static struct {
    HANDLE filled, emptied;
    char bytes[4096];
    DWORD next, end;
} inbox;

static HANDLE timer;
static int stopping;

static DWORD WINAPI read_input(void *unused)
{
    (void)unused;
    for (;;) {
        DWORD count = 0;
        if (!ReadFile(GetStdHandle(STD_INPUT_HANDLE), inbox.bytes, sizeof inbox.bytes, &count, 0)) {
            count = 0;
        }
        inbox.next = 0;
        inbox.end = count;
        SetEvent(inbox.filled);
        if (count == 0) {
            return 0;
        }
        WaitForSingleObject(inbox.emptied, INFINITE);
    }
}

void zt_host_init(void)
{
    SetConsoleCtrlHandler(NULL, TRUE); /* Ctrl-C is for the parent, which then stops this loop */
    inbox.filled = CreateEventW(NULL, TRUE, FALSE, NULL);
    inbox.emptied = CreateEventW(NULL, FALSE, FALSE, NULL);
    timer = CreateWaitableTimerExW(NULL, NULL, CREATE_WAITABLE_TIMER_HIGH_RESOLUTION,
                                   TIMER_ALL_ACCESS);
    if (!timer) {
        timer = CreateWaitableTimerW(NULL, FALSE, NULL);
    }
    stopping = !(inbox.filled && inbox.emptied && timer &&
                 CreateThread(NULL, 0, read_input, NULL, 0, NULL));
}

int zt_host_set_priority(int priority)
{
    (void)priority;
    return ENOSYS;
}

int zt_host_lock_memory(void)
{
    return ENOSYS;
}

int zt_host_stopping(void)
{
    return stopping;
}

zt_time zt_host_now(void)
{
    LARGE_INTEGER count, frequency;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&frequency);
    const zt_time ticks = count.QuadPart, hz = frequency.QuadPart;
    return ticks / hz * ZT_SECOND + ticks % hz * ZT_SECOND / hz;
}

int zt_host_wait(int descriptor, zt_time until)
{
    const HANDLE events[] = {inbox.filled, timer};
    (void)descriptor;
    do {
        const zt_time left = until - zt_host_now();
        const LARGE_INTEGER relative = {.QuadPart = -(left / TIMER_UNIT + 1)};
        const int waits = left > 0 && SetWaitableTimer(timer, &relative, 0, NULL, NULL, FALSE);
        if (WaitForMultipleObjects(waits ? 2 : 1, events, FALSE, waits ? INFINITE : 0) ==
            WAIT_OBJECT_0) {
            stopping |= inbox.end == 0;
            return !stopping;
        }
    } while (!stopping && zt_host_now() < until);
    return 0;
}

/* Only after `zt_host_wait` has returned 1. */
long zt_host_read(int descriptor, void *bytes, size_t size)
{
    const DWORD left = inbox.end - inbox.next, count = size < left ? (DWORD)size : left;
    (void)descriptor;
    memcpy(bytes, inbox.bytes + inbox.next, count);
    inbox.next += count;
    if (count == left) {
        ResetEvent(inbox.filled);
        SetEvent(inbox.emptied);
    }
    return (long)count;
}

void zt_host_write(int descriptor, const void *bytes, size_t size)
{
    static unsigned char packet[HEADER_SIZE + LARGEST_PACKET];
    DWORD written;
    if (size <= LARGEST_PACKET) {
        packet[0] = (unsigned char)descriptor;
        packet[1] = (unsigned char)size;
        packet[2] = (unsigned char)(size >> 8);
        memcpy(packet + HEADER_SIZE, bytes, size);
        WriteFile(GetStdHandle(STD_OUTPUT_HANDLE), packet, (DWORD)(HEADER_SIZE + size), &written, 0);
    }
}
