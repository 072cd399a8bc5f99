/* Plays a workload to the subject, and measures each step by itself. */
#ifndef ZT_REPLAY_H
#define ZT_REPLAY_H

#include <stdint.h>

#include "zt_subject.h"

/* `steps` measurements in runs of `run_length`; the subject is reset before each run.
 *
 * A row of `offsets` is the state itself on a run's first step, and throughout in open loop.
 * Otherwise it is added to A x + B u, so that every solver closes its own loop under one noise. */
typedef struct {
    int steps;
    int run_length;
    int closed_loop;
    const zt_real *offsets;
    const zt_real *disturbances;
} zt_workload;

/* One step as it is sent to Python. It has no padding in either precision. */
typedef struct {
    zt_real x[ZT_NX];
    zt_real u[ZT_NU];
    float cost;
    int32_t solved;
} zt_record;

extern const zt_workload zt_workloads[]; /* ends with one of no steps */
extern const zt_real zt_model_a[ZT_NX][ZT_NX];
extern const zt_real zt_model_b[ZT_NX][ZT_NU];

/* Play the first `steps` steps of a workload. Every replay repeats the same warm starts. */
void zt_replay(const zt_workload *workload, int steps);

/* The platform provides these two: one measured call of the subject, and a sink for the result. */
void zt_measure(zt_record *record, const zt_real *d);
void zt_keep(int step, const zt_record *record);

#endif
