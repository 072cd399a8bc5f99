/* The native back end for a design with a planner. */
static void zt_solver_reset(zt_workspace *workspace)
{
    zt_qp_reset(&workspace->qp);
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *centre,
                           zt_budget *budget, zt_plan *candidate)
{
    return zt_solve_natively(&workspace->qp, x, centre, budget, candidate);
}
