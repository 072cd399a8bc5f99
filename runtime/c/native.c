/* The native back end for a convex design: one QP. */
#include "qp.h"

static void zt_solver_init(zt_workspace *workspace)
{
    (void)workspace;
}

static void zt_solver_reset(zt_workspace *workspace)
{
    zt_qp_reset(&workspace->qp);
}

static void zt_solver_release(zt_workspace *workspace)
{
    (void)workspace;
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
    if (!shifted) {
        zt_qp_reset(&workspace->qp);
    }
    return zt_qp_solve(&workspace->qp, x, NULL, 0, 0, budget, candidate);
}
