/* The region and the keep-outs, at the three levels of tightening. Nonconvex designs only.
 *
 * Tables: zt_stage_level[ZT_PLAN_STATES]. With ZT_KEEP_OUTS: zt_keep_out_is_box[j], and
 * zt_keep_out_center[level][j][i] and zt_keep_out_inverse_radius[level][j][i], which is zero for
 * a state that the keep-out does not involve. With ZT_FACTORS: zt_factor_bounds[level][f],
 * zt_reference_factors[f], zt_seed_factors[ZT_SEEDS][f] and zt_seed_states[ZT_SEEDS][i].
 */
#ifndef ZT_FREE_SPACE_H
#define ZT_FREE_SPACE_H

#include "common.h"

#if ZT_FACTORS
#define ZT_FACTORS_AT(plan, stage) ((plan)->factors[stage])

/* The first ZT_NX values are the factors' state; the others are zero where they meet the region's
 * constraints. `jacobian` may be NULL. */
static void zt_region_map(const zt_real *factors, zt_real values[ZT_REGION_ROWS],
                          zt_real (*jacobian)[ZT_FACTORS]);

/* Moves `factors`, within the level's bounds, toward the least squared miss of x and of the
 * constraints. Returns 1 if they end as a witness for x. 0 does not show that x is outside. */
static int zt_refine_factors(const zt_real *x, int level, zt_real *factors);

/* Likewise from `factors`, and then from the seeds that are nearest to x. */
static int zt_find_factors(const zt_real *x, int level, zt_real *factors);
#else
#define ZT_FACTORS_AT(plan, stage) NULL
#endif

/* 1 if x is in no keep-out. */
static int zt_is_clear(const zt_real *x, int level);

/* 1 if x is in no keep-out and, with a region, `factors` are a witness for it. */
static int zt_is_free(const zt_real *x, int level, const zt_real *factors);

#endif
