/* The region and the keep-outs, at the three levels of tightening. Nonconvex designs only.
 *
 * They are shapes in the user's states, which are the first ZT_NX entries of a plan's state.
 *
 * Tables: zt_stage_level[ZT_PLAN_STATES]. With ZT_KEEP_OUTS: zt_keep_out_is_box[j], and
 * zt_keep_out_center[level][j][i] and zt_keep_out_inverse_radius[level][j][i], which is zero for
 * a state that the keep-out does not involve. With ZT_FACTORS: zt_factor_bounds[level][f],
 * zt_reference_factors[f], zt_coefficients[term][row] and zt_exponents[term][f]. A region made of
 * ZT_INEQUALITIES has a factor for each state and then a slack factor for each, and so its factors
 * need no search. Any other has zt_seed_factors[ZT_SEEDS][f] and zt_seed_states[ZT_SEEDS][i].
 */
#ifndef ZT_FREE_SPACE_H
#define ZT_FREE_SPACE_H

#include "common.h"

#if ZT_FACTORS
/* The first ZT_NX values are the factors' state; the others are zero where they meet the region's
 * constraints. `jacobian` may be NULL. */
static void zt_region_map(const zt_real *factors, zt_real values[ZT_REGION_ROWS],
                          zt_real (*jacobian)[ZT_FACTORS]);

/* Moves `factors`, within the level's bounds, toward those of x. Returns 1 if they end as a witness
 * for x. After a search, 0 does not show that x is outside. */
static int zt_refine_factors(const zt_real *x, int level, zt_real *factors);

/* Likewise from `factors`, and then from the seeds that are nearest to x. */
static int zt_find_factors(const zt_real *x, int level, zt_real *factors);
#endif

#if ZT_KEEP_OUTS
/* 1 if the segment enters the keep-out. Without ZT_CLEAR_PATH, only its end `to` counts. In the
 * coordinates where the keep-out is a unit ball or box, `away` is the normal of the plane that
 * parts them best, or zero. It is of any length. */
ZT_INLINE int zt_enters(const zt_real *from, const zt_real *to, int level, int keep_out,
                        zt_real *away);
#endif

/* 1 if x is in no keep-out. */
static int zt_is_clear(const zt_real *x, int level);

/* 1 if each state after the first is in no keep-out and, with a region, its factors are a witness
 * for it. With ZT_CLEAR_PATH, the segment that leads to it must clear the keep-outs too. */
static int zt_plan_is_free(const zt_plan *plan);

#endif
