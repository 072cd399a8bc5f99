/* The guard: the only judge of a plan. */
#ifndef ZT_GUARD_H
#define ZT_GUARD_H

#include "common.h"

/* Derives the rest of a plan from its offsets and the free part of states[0], and returns 1 only if
 * it meets every constraint for the state x. */
static int zt_guard(zt_plan *plan, const zt_real *x);

#if ZT_GROWING

/* Likewise, but a plan may miss a bound by the rounding error of the test. */
static int zt_guard_leniently(zt_plan *plan, const zt_real *x);

/* What a checked plan will cost once it is shifted, if the state and the target are then x. */
ZT_INLINE zt_real zt_shifted_cost(const zt_plan *plan, const zt_real *x);

/* Moves the offsets on one step. The guard has to see the plan again. */
static void zt_shift(zt_plan *plan);

#else

/* Fills in the plan's later states, its tail and its cost from states[0] and the offsets.
 * Returns 1 if its states, inputs and rows are within the tightened limits. */
static int zt_roll_out(zt_plan *plan);

/* Moves a checked plan on one step. The terminal set keeps it within every constraint but the
 * tube's. Its cost is updated, with the rounding error of the cost before. */
static void zt_shift(zt_plan *plan);

#endif

#endif
