/* What the benchmark times. Each solver implements this, in a program of its own. */
#ifndef ZT_SUBJECT_H
#define ZT_SUBJECT_H

#include <stdint.h>

#include "controller.h"

#if ZT_MACRO(PLANNER)
#define ZT_PLANS_STATE planner.x
#else
#define ZT_PLANS_STATE plans[0].states[0]
#endif

/* The lengths of the controller's state z, and of s = [z; the target]. A planner's target is all
 * the rest of its state. */
enum {
    ZT_ENTRIES = sizeof((zt_controller *)0)->past.prediction / sizeof(zt_real),
    ZT_WIDTH = sizeof((zt_controller *)0)->ZT_PLANS_STATE / sizeof(zt_real)
};

/* One step as it is sent to Python. It has no padding in either precision. */
typedef struct {
    zt_real x[ZT_WIDTH]; /* the true z in user units, then the scaled target */
    zt_real y[ZT_NY];    /* what the sensors read */
    zt_real u[ZT_NU];
    float cost;
    int32_t solved;
} zt_record;

/* Set up, once. Returns 0 on failure. Not timed. */
int zt_subject_setup(void);

/* Forget the plan and the warm start. */
void zt_subject_reset(void);

/* One step, from `x` or `y` to `u`. Returns 0 if it found no solution. */
int zt_subject_step(zt_record *record, const zt_real *d);

/* A peer is handed z. A controller keeps its own, which these two reach: the first makes it true,
 * and the second reads the target that the last step had. */
void zt_subject_place(const zt_record *record, int has_jumped);
void zt_subject_recall(zt_record *record);

#endif
