#define _POSIX_C_SOURCE 200809L

#include "host.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <time.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

static volatile sig_atomic_t stopping;
static sigset_t mask_while_waiting;

static void on_signal(int number)
{
    (void)number;
    stopping = 1;
}

void zt_host_init(void)
{
    static const int stops[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction action = {.sa_handler = on_signal};
    sigset_t blocked;

    /* Signals arrive only inside pselect, so none is missed and none cuts a write short. */
    sigemptyset(&action.sa_mask);
    sigemptyset(&blocked);
    sigemptyset(&mask_while_waiting);
    for (size_t i = 0; i < sizeof stops / sizeof *stops; i++) {
        sigaddset(&blocked, stops[i]);
        sigaction(stops[i], &action, NULL);
    }
    sigprocmask(SIG_BLOCK, &blocked, NULL);
    signal(SIGPIPE, SIG_IGN);
#ifdef __linux__
    prctl(PR_SET_TIMERSLACK, 1UL);
#endif
}

int zt_host_set_priority(int priority)
{
#if _POSIX_PRIORITY_SCHEDULING > 0
    const struct sched_param parameters = {.sched_priority = priority};
    return sched_setscheduler(0, SCHED_FIFO, &parameters) < 0 ? errno : 0;
#else
    (void)priority;
    return ENOSYS;
#endif
}

int zt_host_lock_memory(void)
{
    return mlockall(MCL_CURRENT | MCL_FUTURE) < 0 ? errno : 0;
}

int zt_host_stopping(void)
{
    return stopping;
}

zt_time zt_host_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * ZT_SECOND + now.tv_nsec;
}

/* Linux lets a select overrun by 0.5 % of its time-out, so a long wait ends in a short one. */
static struct timespec next_wait(zt_time left)
{
    const zt_time wait = left > ZT_MILLISECOND ? left - left / 100 : left > 0 ? left : 0;
    return (struct timespec){.tv_sec = (time_t)(wait / ZT_SECOND), .tv_nsec = wait % ZT_SECOND};
}

int zt_host_wait(int descriptor, zt_time until)
{
    do {
        const struct timespec wait = next_wait(until - zt_host_now());
        fd_set readable;
        FD_ZERO(&readable);
        FD_SET(STDIN_FILENO, &readable);
        FD_SET(descriptor, &readable);
        if (pselect(descriptor + 1, &readable, NULL, NULL, &wait, &mask_while_waiting) > 0) {
            if (!FD_ISSET(STDIN_FILENO, &readable)) {
                return 1;
            }
            stopping = 1;
        }
    } while (!stopping && zt_host_now() < until);
    return 0;
}

long zt_host_read(int descriptor, void *bytes, size_t size)
{
    const ssize_t count = read(descriptor, bytes, size);
    return count > 0 ? (long)count : count < 0 && errno == EAGAIN ? 0 : -1;
}

void zt_host_write(int descriptor, const void *bytes, size_t size)
{
    const ssize_t written = write(descriptor, bytes, size);
    (void)written;
}
