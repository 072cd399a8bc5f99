/* The real-time loop: measure, step and apply, on absolute deadlines.
 *
 * runtime/realtime.py starts it and reads its records. The loop never waits for that reader, and
 * after start-up it opens no file and allocates nothing. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "orders.h"
#include "plant.h"

enum { FINISHED, STOPPED, PLANT_FAILED, HOST_FAILED }; /* exit statuses */

/* The arguments, all integers, in this order. The paths of the files of orders may follow. */
typedef struct {
    int plant;       /* descriptors */
    int records;
    zt_time period;
    zt_time timeout; /* of the plant's silence */
    int64_t steps;   /* 0 for no end */
    int lockstep;    /* the plant is simulated, so the schedule slips and no sample is lost */
    int priority;    /* 0 for the ordinary scheduler */
    int lock_memory;
} options_t;

enum { ARGUMENTS = 8, MOST_FILES = 2 };

/* However long a period is, it takes this many lost measurements in a row to end a run. */
enum { LOST_SAMPLES = 3 };

/* One step, as realtime.py reads it. */
typedef struct {
    double step, sample, status, zone, alarms, flags, jitter, compute, missed, cut_short;
    double values[ZT_NY + 3 * ZT_NU + ZT_ND + ZT_NX + 2 * ZT_NR];
} record_t;

typedef struct {
    zt_time at;
    int passed;
} deadline_t;

static zt_controller controller;
static zt_sample sample = {.u = ZT_MACRO(SAFE_INPUT), .status = ZT_MACRO(BAD_INPUT)};
static zt_real setpoint[ZT_NR + 1]; /* the first order has them all */
static zt_orders orders[MOST_FILES];

static int is_late(void *context)
{
    deadline_t *deadline = context;
    return deadline->passed = zt_host_now() >= deadline->at;
}

static void take_setpoint(int index, double value)
{
    const double largest = ZT_SINGLE ? (double)FLT_MAX : DBL_MAX;
    if (isfinite(value)) {
        setpoint[index] = (zt_real)fmin(fmax(value, -largest), largest);
    }
}

/* The orders that are due, and then the plant's own setpoints. */
static void steer(int64_t index)
{
    const double *values;
    for (int file = 0; file < MOST_FILES && orders[file].file; file++) {
        while ((values = zt_orders_next(&orders[file], index))) {
            for (int i = 0; i < ZT_NR; i++) {
                take_setpoint(i, values[i]);
            }
        }
    }
    for (int i = 0; i < ZT_NR; i++) {
        take_setpoint(i, (double)sample.asked[i]);
    }
    if (orders[0].file) {
        ZT_API(set_setpoint)(&controller, setpoint);
    }
}

/* What the controller has learned of the plant's offset outlasts a missed sample. */
static void resume(zt_plant_event event)
{
    if (event == ZT_PLANT_STARTS) {
        ZT_API(reset)(&controller);
    }
    const int known = event == ZT_PLANT_RESTS ? ZT_API(reset_from)(&controller, sample.held)
                                              : ZT_API(reset_after)(&controller, sample.held);
    if (!known) {
        ZT_API(reset)(&controller);
    }
}

static zt_status step_or_filter(const zt_real *x)
{
#if ZT_MACRO(PLANNER)
    if (sample.wished) {
        return ZT_API(filter)(&controller, x, sample.d, sample.wish, sample.u);
    }
#endif
    return ZT_API(step)(&controller, x, sample.d, sample.u);
}

/* Steps the controller, and returns whether its solver ran out of time. */
static int control(zt_plant_event event, zt_time budget)
{
    const zt_time start = zt_host_now();
    deadline_t deadline = {.at = start + budget};

    if (event != ZT_PLANT_CONTINUES && event != ZT_PLANT_SILENT) {
        resume(event);
    }
    /* A first plan is worth the wait. No status of a best effort says whether it has one. */
    const int has_plan = event == ZT_PLANT_CONTINUES &&
                         (sample.status <= ZT_MACRO(SHIFTED) || !ZT_MACRO(CERTIFIED));
    ZT_API(set_deadline)(&controller, has_plan ? is_late : NULL, &deadline);
    const zt_real *x = event == ZT_PLANT_SILENT ? NULL : sample.x;
    sample.status = step_or_filter(x);
    sample.compute_time = zt_host_now() - start;
    sample.zone = ZT_API(last_zone)(&controller);
    sample.alarms = ZT_API(alarms)(&controller);
    sample.flags = ZT_API(flags)(&controller);
    ZT_API(get_target)(&controller, sample.target);
    return deadline.passed;
}

static double *widen(double *to, const zt_real *from, int count, int known)
{
    for (int i = 0; i < count; i++) {
        to[i] = known ? (double)from[i] : (double)NAN;
    }
    return to + count;
}

/* A record is one atomic write to a pipe that never blocks. The reader counts those it lacks. */
static void report(int descriptor, record_t *record, int measured)
{
    static zt_real states[(ZT_HORIZON + 1) * ZT_NX], inputs[ZT_HORIZON * ZT_NU];

    record->status = sample.status;
    record->zone = sample.zone;
    record->alarms = sample.alarms;
    record->flags = sample.flags;
    record->compute = (double)sample.compute_time;
    double *next = widen(record->values, sample.x, ZT_NY, measured);
    next = widen(next, sample.u, ZT_NU, 1);
    next = widen(next, sample.d, ZT_ND, measured);
    next = widen(next, states, ZT_NX, ZT_API(get_plan)(&controller, states, inputs));
    next = widen(next, sample.held, ZT_NU, measured);
    next = widen(next, sample.wish, ZT_NU, measured && sample.wished);
    next = widen(next, setpoint, ZT_NR, orders[0].file && !sample.wished);
    widen(next, sample.target, ZT_NR, !sample.wished);
    zt_host_write(descriptor, record, sizeof *record);
}

static int plant_failed(const char *how)
{
    fprintf(stderr, "%s\n", how);
    return PLANT_FAILED;
}

/* Waits for the next sample that can still be measured in time, and returns how many it skipped.
 * In lockstep the schedule slips instead. */
static int64_t await_sample(const options_t *options, zt_time *due, record_t *record)
{
    zt_plant_idle(*due);
    const zt_time woke = zt_host_now();
    const int64_t overdue = (woke - *due + options->period / 2) / options->period;

    record->jitter = (double)(woke - *due);
    if (overdue <= 0) {
        return 0;
    }
    if (options->lockstep) {
        record->missed = 1;
        *due = woke;
        return 0;
    }
    record->missed = (double)overdue;
    *due += overdue * options->period;
    zt_plant_idle(*due);
    return overdue;
}

/* In real time a measurement is good for half a period, even if it is this process that stalls. */
static zt_plant_event measure(const options_t *options, int64_t samples, zt_time due)
{
    const zt_time half = options->period / 2;
    const zt_time patience = options->lockstep || options->timeout < half ? options->timeout : half;
    const zt_plant_event event = zt_plant_measure((unsigned)samples, due + patience);
    return options->lockstep || zt_host_now() <= due + half ? event : ZT_PLANT_SILENT;
}

static void forget_what_the_plant_said(void)
{
    sample.held[0] = (zt_real)NAN;
    for (int i = 0; i < ZT_NR; i++) {
        sample.asked[i] = (zt_real)NAN;
    }
}

/* A plant that does not say what its actuators hold has kept the last input through samples that
 * the loop skipped, and after any other fault has the safe one. */
static void presume_held(zt_plant_event event, int64_t samples)
{
    static const zt_real safe[] = ZT_MACRO(SAFE_INPUT);
    const int kept = event == ZT_PLANT_CONTINUES || (event == ZT_PLANT_RESUMES && samples > 1);
    if (isnan(sample.held[0])) {
        memcpy(sample.held, kept ? sample.u : safe, sizeof safe);
    }
}

static int run(const options_t *options)
{
    zt_time due = zt_host_now(), heard = due;
    int64_t index = -1, lost = 0;

    for (int64_t step = 0; step < options->steps || !options->steps; step++) {
        record_t record = {.step = (double)step};
        const int64_t samples = 1 + await_sample(options, &due, &record);
        forget_what_the_plant_said();
        const zt_plant_event event = measure(options, samples, due);
        if (zt_plant_failure()) {
            return plant_failed(zt_plant_failure());
        }
        if (event == ZT_PLANT_SILENT && zt_host_stopping()) {
            return STOPPED;
        }
        index += samples;
        presume_held(event, samples);
        steer(index);
        record.cut_short = control(event, options->period / 4);
        zt_plant_apply();

        const zt_time done = zt_host_now();
        due += options->period;
        record.sample = (double)index;
        record.missed += done > due && !record.missed;
        report(options->records, &record, event != ZT_PLANT_SILENT);
        lost = event == ZT_PLANT_SILENT ? lost + 1 : 0;
        heard = lost ? heard : done;
        if (done - heard >= options->timeout && (options->lockstep || lost >= LOST_SAMPLES)) {
            return plant_failed("stopped answering");
        }
    }
    return FINISHED;
}

static int host_failed(const char *what, int error, const char *limit)
{
    fprintf(stderr, "cannot %s: %s. `ulimit %s` sets the limit.\n", what, strerror(error), limit);
    return HOST_FAILED;
}

static int start(const options_t *options)
{
    int error;
    if (options->priority && (error = zt_host_set_priority(options->priority))) {
        return host_failed("get real-time priority", error, "-r");
    }
    if (options->lock_memory && (error = zt_host_lock_memory())) {
        return host_failed("lock the memory", error, "-l");
    }
    const zt_time until = zt_host_now() + options->timeout;
    if (!zt_plant_open(options->plant, options->period, until, &sample)) {
        return zt_host_stopping() ? STOPPED : plant_failed(zt_plant_failure());
    }
    const int ending = run(options);
    zt_plant_close();
    return ending;
}

int main(int count, char **words)
{
    long long numbers[ARGUMENTS];

    if (count < 1 + ARGUMENTS || count > 1 + ARGUMENTS + MOST_FILES) {
        fputs("`zonotube run` starts this program.\n", stderr);
        return HOST_FAILED;
    }
    for (int i = 0; i < ARGUMENTS; i++) {
        numbers[i] = strtoll(words[1 + i], NULL, 10);
    }
    for (int i = 1 + ARGUMENTS; i < count; i++) {
        if (!zt_orders_open(&orders[i - 1 - ARGUMENTS], words[i])) {
            fprintf(stderr, "cannot read the setpoints from %s.\n", words[i]);
            return HOST_FAILED;
        }
    }
    const options_t options = {
        .plant = (int)numbers[0],
        .records = (int)numbers[1],
        .period = numbers[2],
        .timeout = numbers[3],
        .steps = numbers[4],
        .lockstep = (int)numbers[5],
        .priority = (int)numbers[6],
        .lock_memory = (int)numbers[7],
    };
    zt_host_init();
    ZT_API(init)(&controller);
    const int ending = start(&options);
    ZT_API(release)(&controller);
    return ending;
}
