/* DAQP on the least-distance form, warm-started from its last active set. */
#include <string.h>

#include "api.h"
#include "auxiliary.h"
#include "utils.h"
#include "zt_peer.h"

static zt_real rows[ZT_ROWS][ZT_VARIABLES], lower[ZT_ROWS], upper[ZT_ROWS], solution[ZT_VARIABLES];
static DAQPProblem problem;
static DAQPSettings settings;
static DAQPWorkspace workspace;

int zt_subject_setup(void)
{
    memcpy(rows, zt_rows, sizeof rows);
    memcpy(lower, zt_lower, sizeof lower);
    memcpy(upper, zt_upper, sizeof upper);
    problem.n = ZT_VARIABLES;
    problem.m = ZT_ROWS;
    problem.A = rows[0];
    problem.blower = lower;
    problem.bupper = upper;
    daqp_default_settings(&settings);
    settings.primal_tol = ZT_ACCURACY;
    workspace.settings = &settings;
    return setup_daqp(&problem, &workspace, NULL) >= 0;
}

void zt_subject_reset(void)
{
    daqp_deactivate_constraints(&workspace);
    reset_daqp_workspace(&workspace);
}

int zt_subject_step(const zt_real *x, const zt_real *d, zt_real *u)
{
    zt_real e[ZT_NX];
    DAQPResult result;
    result.x = solution;
    result.lam = NULL;
    zt_deviation(x, e);
    zt_move_bounds(e, lower, upper);
    daqp_update_d(&workspace, upper, lower);
    daqp_solve(&result, &workspace);
    zt_peer_input(e, d, solution, u);
    return result.exitflag > 0;
}
