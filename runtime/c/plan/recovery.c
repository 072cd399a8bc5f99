/* The input for a state that has no valid plan. It is the same for every back end.
 *
 * Recovery plans as usual, less the constraints that cannot be met. It keeps the rows that have an
 * input if it can, and else only the inputs' limits, which is always feasible. It then adds the
 * states' limits, if that is. A rigid tube stays, so the nominal state heads for the reference
 * whatever the noise does. Out of time, u is K x. */

/* A state further out than this is pulled in along its direction, so that nothing overflows. */
#define ZT_FARTHEST ZT_REAL(64)

/* Returns 0 if some state cannot be back within its tightened limits on the next step. */
static int zt_may_return(const zt_real *x)
{
    for (int i = 0; i < ZT_NZ; i++) {
        const zt_real drift = zt_dot(zt_a[i], x, ZT_NZ);
        if (drift > zt_return_upper[i] || drift < zt_return_lower[i]) {
            return 0;
        }
    }
    return 1;
}

/* Writes an input u, before feed-forward and clamping. It overwrites `scratch`. */
static void zt_recover(zt_qp *qp, const zt_real *x, zt_budget *budget, zt_plan *scratch,
                       zt_real *u)
{
    zt_real near[ZT_NS], reach = ZT_FARTHEST;
    for (int i = 0; i < ZT_NS; i++) {
        near[i] = zt_clamp(x[i], -ZT_HUGE, ZT_HUGE);
        reach = zt_clamp(zt_abs(near[i]), reach, ZT_HUGE);
    }
    for (int i = 0; i < ZT_NZ; i++) {
        near[i] *= ZT_FARTHEST / reach;
    }
    int planned = 0;
    if (!zt_is_late(budget)) {
        zt_qp_restart(qp, ZT_INPUT_ROWS ? ZT_ROW_LIMITS : ZT_INPUT_LIMITS);
        planned = zt_qp_solve(qp, near, NULL, budget, scratch) == ZT_SOLVED;
    }
    if (planned && zt_may_return(near)) {
        zt_qp_add_limits(qp, ZT_STATE_LIMITS);
        zt_qp_solve(qp, near, NULL, budget, scratch);
    } else if (ZT_INPUT_ROWS && !planned && !zt_is_late(budget)) {
        zt_qp_restart(qp, ZT_INPUT_LIMITS);
        planned = zt_qp_solve(qp, near, NULL, budget, scratch) == ZT_SOLVED;
    }
    zt_qp_reset(qp);
    zt_plan_input(near, planned ? scratch->offsets[0] : NULL, u);
}
