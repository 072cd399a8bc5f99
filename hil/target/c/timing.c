/* Under emulation: what the steps of one controller cost, in closed loop with its nominal model.
 * hil/target/sampling.py writes the runs, and reads the result. */
#include <string.h>

#include "controller.h"
#include "zt_board.h"
#include "zt_runs.h"

/* In instructions. They bound how long the user waits for the result. */
#define LONGEST_STEP 60000000u
#define LONGEST_PASS 200000000u

typedef struct {
    uint32_t steps;
    uint32_t certified, any; /* the longest step of each kind */
    uint32_t stretch;        /* the longest between two polls of the deadline */
    uint32_t tail;           /* the longest from the first late poll to the answer */
} result_t;

typedef struct {
    uint32_t polls, late_poll; /* a `late_poll` of 0 is never */
    uint32_t last, late_at;
    int late;
} watch_t;

static zt_controller controller;
static result_t result;
static watch_t watch;
static uint32_t ticks_per_1024;

static uint32_t larger(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static uint32_t instructions(uint32_t ticks)
{
    return (uint32_t)((uint64_t)ticks * 1024 / ticks_per_1024);
}

/* Times in here are the timer's ticks. */
static int is_late(void *context)
{
    const uint32_t now = (uint32_t)zt_board_ticks();
    (void)context;
    if (!watch.late) {
        result.stretch = larger(result.stretch, now - watch.last);
        watch.last = watch.late_at = now;
        watch.late = ++watch.polls == watch.late_poll || now / ticks_per_1024 > LONGEST_STEP / 1024;
    }
    return watch.late;
}

static void advance(zt_real *z, const zt_real *u, const zt_real *push)
{
    zt_real next[ZT_ORDER];
    for (int i = 0; i < ZT_ORDER; i++) {
        next[i] = push[i];
        for (int j = 0; j < ZT_ORDER; j++) {
            next[i] += zt_model_a[i][j] * z[j];
        }
        for (int j = 0; j < ZT_NU; j++) {
            next[i] += zt_model_b[i][j] * u[j];
        }
    }
    memcpy(z, next, sizeof next);
}

static zt_status timed_step(const zt_real *z, const zt_real *d, zt_real *u, uint32_t *spent)
{
    zt_real y[ZT_NY] = {0};
    for (int i = 0; i < ZT_NY; i++) {
        for (int j = 0; j < ZT_ORDER; j++) {
            y[i] += zt_model_c[i][j] * z[j];
        }
    }
    zt_board_start_timer();
    const zt_status status = ZT_API(step)(&controller, y, d, u);
    const uint32_t now = (uint32_t)zt_board_ticks(), cost = instructions(now);

    result.tail = larger(result.tail, now - watch.late_at);
    result.any = larger(result.any, cost);
    if (status <= ZT_MACRO(SHIFTED)) {
        result.certified = larger(result.certified, cost);
    }
    result.steps++;
    *spent += cost;
    return status;
}

/* With `cut`, each step is told that it is late at some poll. Without, a run ends where it has no
 * plan: those steps are the dearest, and the deadline bounds them. */
static void pass(int cut)
{
    uint32_t spent = 0;
    for (int run = 0; run < ZT_RUNS && spent < LONGEST_PASS; run++) {
        zt_real z[ZT_ORDER], u[ZT_NU];
        memcpy(z, zt_starts[run], sizeof z);
        ZT_API(reset)(&controller);
        ZT_API(reset_from)(&controller, zt_resting_input);
        ZT_API(set_setpoint)(&controller, zt_setpoints[run]);
        for (int step = 0; step < ZT_SETTLING + ZT_RUN_LENGTH && spent < LONGEST_PASS; step++) {
            watch = (watch_t){.late_poll = cut ? 1 + result.steps * 7 % 23 : 0};
            const zt_status status = timed_step(z, zt_disturbances[run], u, &spent);
            if (!cut && status > ZT_MACRO(SHIFTED) && ZT_MACRO(CERTIFIED) && step >= ZT_SETTLING) {
                break;
            }
            advance(z, u, zt_pushes[run]);
        }
    }
}

int main(void)
{
    ticks_per_1024 =
        (uint32_t)((uint64_t)zt_board_clock_hz() * ZT_BOARD_EMULATED_NS * 1024 / ZT_BOARD_NS_HZ);
    ZT_API(init)(&controller);
    ZT_API(set_deadline)(&controller, is_late, NULL);
    pass(0);
    pass(1);
    result.stretch = instructions(result.stretch);
    result.tail = instructions(result.tail);
    for (size_t i = 0; i < sizeof result; i++) {
        zt_board_write(((const uint8_t *)&result)[i]);
    }
    return 0;
}
