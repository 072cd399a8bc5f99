/* What the benchmark times. Each solver implements this, in a program of its own. */
#ifndef ZT_SUBJECT_H
#define ZT_SUBJECT_H

#include "controller.h"

/* Set up, once. Returns 0 on failure. Not timed. */
int zt_subject_setup(void);

/* Forget the plan and the warm start. Not timed. */
void zt_subject_reset(void);

/* One step from a measurement to an input, in user units. Returns 0 if it found no solution. */
int zt_subject_step(const zt_real *x, const zt_real *d, zt_real *u);

#endif
