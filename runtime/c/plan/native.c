/* The native back end for a convex design: one QP, or with ZT_LAWS its solution from laws.c.
 * A search for a first plan that runs out of budget goes on at the next step. */
static void zt_solver_reset(zt_workspace *workspace)
{
    zt_qp_reset(&workspace->qp);
    workspace->progress.is_saved = 0;
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
#if ZT_LAWS
    if (!zt_spend(budget)) {
        return ZT_FAILED;
    }
    /* In single precision a steep law can miss a bound, and the QP then has to take over. */
    if (zt_look_up(x, candidate) && (!ZT_SINGLE || zt_guard(candidate, x))) {
        return ZT_SOLVED;
    }
    if (!zt_may_have_plan(x)) {
        return ZT_INFEASIBLE;
    }
#endif
    zt_qp *qp = &workspace->qp;
    if (shifted) {
        zt_qp_next_sample(qp);
    } else if (!workspace->progress.is_saved) {
        zt_qp_reset(qp);
    } else if (!zt_qp_resume(qp, &workspace->progress, budget)) {
        return ZT_FAILED;
    }
    const zt_outcome outcome = zt_qp_solve(qp, x, NULL, budget, candidate);
    workspace->progress.is_saved = 0;
    if (outcome == ZT_FAILED && !shifted) {
        zt_qp_save(qp, &workspace->progress);
    }
    return outcome;
}
