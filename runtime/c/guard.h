/* The guard: the only judge of a plan. */
#ifndef ZT_GUARD_H
#define ZT_GUARD_H

#include "common.h"

/* Fills in the plan's later states, its tail and its cost from states[0] and the offsets.
 * Returns 1 if its states and inputs are within the tightened limits. */
static int zt_roll_out(zt_plan *plan);

/* Rolls the plan out, and returns 1 only if it meets every constraint for the state x. */
static int zt_guard(zt_plan *plan, const zt_real *x);

/* Moves a checked plan on one step. The terminal set keeps it within every constraint but the
 * tube's. Its cost is updated, with the rounding error of the cost before. */
static void zt_shift(zt_plan *plan);

#endif
