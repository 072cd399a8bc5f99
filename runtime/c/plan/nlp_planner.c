/* zt_solve of CasADi and acados for a planner. Where they find no plan, the kernel takes over. */
static void zt_solver_reset(zt_workspace *workspace)
{
    zt_qp_reset(&workspace->qp);
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *centre,
                           zt_budget *budget, zt_plan *candidate)
{
    const zt_outcome outcome = zt_nlp_solve_convex(workspace, x, centre, budget, candidate);
    if (zt_nlp_has_plan(outcome)) {
        return outcome;
    }
    return zt_solve_natively(&workspace->qp, x, centre, budget, candidate);
}
