/* Recovery plans as usual, less the constraints that cannot be met. It first keeps only the input
 * limits, which is always feasible, and then the state limits too, if that is. The tube stays, so
 * the nominal state heads for the reference whatever the noise does. Out of time, u is K x. */
#include "recovery.h"

/* A state further out than this is pulled in along its direction, so that nothing overflows. */
#define ZT_FARTHEST ZT_REAL(64)

static void zt_recover(zt_qp *qp, const zt_real *x, zt_budget *budget, zt_plan *scratch, zt_real *u)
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
    if (planned) {
        zt_qp_limit_states(qp);
        zt_qp_solve(qp, near, NULL, 0, 0, budget, scratch);
    }
    zt_qp_reset(qp);
    zt_plan_input(near, planned ? scratch->offsets[0] : NULL, u);
}
