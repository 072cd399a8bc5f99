/* Plays a workload to the subject, and measures each step by itself. */
#ifndef ZT_REPLAY_H
#define ZT_REPLAY_H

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

extern const zt_workload zt_workloads[]; /* ends with one of no steps */
extern const zt_real zt_model_a[ZT_WIDTH][ZT_WIDTH];
extern const zt_real zt_model_b[ZT_WIDTH][ZT_NU];
extern const zt_real zt_model_c[ZT_NY][ZT_NX];

/* Play the first `steps` steps of a workload. Every replay repeats the same warm starts. */
void zt_replay(const zt_workload *workload, int steps);

/* The same steps again, at the states that a replay has recorded, with nothing between them. */
void zt_pass(const zt_workload *workload, zt_record *records);

/* The platform provides these two: one measured call of the subject, and a sink for the result. */
void zt_measure(zt_record *record, const zt_real *d);
void zt_keep(int step, const zt_record *record);

#endif
