/* Recovery plans as usual, less the constraints that cannot be met. It first keeps only the input
 * limits, which is always feasible, and then the state limits too, if that is. The tube stays, so
 * the nominal state heads for the reference whatever the noise does. Out of time, u is K x. */
#include "recovery.h"

/* A state further out than this is pulled in along its direction, so that nothing overflows. */
#define ZT_FARTHEST ZT_REAL(64)

/* Returns 0 if some state cannot be back within its tightened limits on the next step. */
static int zt_may_return(const zt_real *x)
{
    for (int i = 0; i < ZT_NX; i++) {
        zt_real least = zt_dot(zt_a[i], x, ZT_NX), most = least;
        for (int j = 0; j < ZT_NX; j++) {
            least -= zt_abs(zt_a[i][j]) * zt_upper(zt_tube)[j];
            most += zt_abs(zt_a[i][j]) * zt_upper(zt_tube)[j];
        }
        for (int j = 0; j < ZT_NU; j++) {
            least += zt_b[i][j] * (zt_b[i][j] > 0 ? zt_input_lower[j] : zt_input_upper[j]);
            most += zt_b[i][j] * (zt_b[i][j] > 0 ? zt_input_upper[j] : zt_input_lower[j]);
        }
        if (least > zt_state_upper[i] || most < zt_state_lower[i]) {
            return 0;
        }
    }
    return 1;
}

static void zt_recover(zt_qp *qp, const zt_real *x, zt_budget *budget, zt_plan *scratch,
                       zt_real *u)
{
    zt_real near[ZT_NX], reach = ZT_FARTHEST;
    for (int i = 0; i < ZT_NX; i++) {
        near[i] = zt_clamp(x[i], -ZT_HUGE, ZT_HUGE);
        reach = zt_clamp(zt_abs(near[i]), reach, ZT_HUGE);
    }
    for (int i = 0; i < ZT_NX; i++) {
        near[i] *= ZT_FARTHEST / reach;
    }
    zt_qp_relax(qp);
    const int planned = zt_qp_solve(qp, near, NULL, 0, 0, budget, scratch) == ZT_SOLVED;
    if (planned && zt_may_return(near)) {
        zt_qp_limit_states(qp);
        zt_qp_solve(qp, near, NULL, 0, 0, budget, scratch);
    }
    zt_qp_reset(qp);
    zt_plan_input(near, planned ? scratch->offsets[0] : NULL, u);
}
