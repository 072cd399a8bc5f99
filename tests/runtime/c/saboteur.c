/* A solver that is honest once after each reset, and then fails or lies. It wraps the functions
 * that tests/support/core.py has renamed to honest_solve and honest_reset. */

static zt_real saboteur_random(zt_workspace *workspace)
{
    workspace->noise = workspace->noise * 6364136223846793005u + 1442695040888963407u;
    return (zt_real)(workspace->noise >> 40) / ZT_REAL(1 << 23) - 1;
}

static void zt_solver_reset(zt_workspace *workspace)
{
    workspace->calls = 0;
    honest_reset(workspace);
}

/* Keeps a share of each value, and adds noise of the given size. */
static void saboteur_spoil(zt_workspace *workspace, zt_plan *plan, zt_real share, zt_real size)
{
    zt_real *values = (zt_real *)plan;
    for (size_t i = 0; i < sizeof *plan / sizeof *values; i++) {
        values[i] = share * values[i] + size * saboteur_random(workspace);
    }
    plan->cost = -1;
}

/* The iteration cap chooses the mode: 1 always fails, 2 always lies, and 3 mixes in the truth. */
static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
    const zt_real sizes[] = {0, 1e-6f, 1e-3f, 0.1f, 1, ZT_HUGE, INFINITY, NAN};
    const int mode = budget->iterations;
    budget->iterations = ZT_MACRO(MAX_ITERATIONS);
    const zt_outcome truth = honest_solve(workspace, x, shifted, budget, candidate);
    if (!workspace->calls++ || (mode > 2 && saboteur_random(workspace) > 0)) {
        return truth;
    }
    if (mode == 1 || (mode > 2 && saboteur_random(workspace) > 0)) {
        saboteur_spoil(workspace, candidate, 0, 1);
        return saboteur_random(workspace) > 0 ? ZT_FAILED : ZT_INFEASIBLE;
    }
    const zt_real size = sizes[(int)(4 + 4 * saboteur_random(workspace))];
    saboteur_spoil(workspace, candidate, size > 0 ? 1 : (zt_real)(workspace->calls % 4) / 4, size);
    return saboteur_random(workspace) > 0 ? ZT_SOLVED : ZT_STOPPED;
}
