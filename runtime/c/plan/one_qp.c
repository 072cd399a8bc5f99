/* zt_solve of CasADi and acados for a convex design. An interior-point method has no warm start. */
static void zt_solver_reset(zt_workspace *workspace)
{
    (void)workspace;
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
    (void)shifted;
    return zt_nlp_solve_convex(workspace, x, NULL, budget, candidate);
}
