/* DAQP on the least-distance form, warm-started from its last active set.
 *
 * A step writes the bounds in DAQP's own scaling and calls its inner solver, which is faster than
 * its general interface. */
#include <string.h>

#include "api.h"
#include "auxiliary.h"
#include "daqp.h"
#include "zt_peer.h"

static zt_real rows[ZT_ROWS][ZT_VARIABLES], lower[ZT_ROWS], upper[ZT_ROWS];
static zt_real columns[ZT_PARAMETERS][ZT_MOVING_ROWS];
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
    if (setup_daqp(&problem, &workspace, NULL) < 0) {
        return 0;
    }
    for (int row = 0; row < ZT_MOVING_ROWS; row++) {
        const zt_real scaling = workspace.scaling ? workspace.scaling[row] : 1;
        lower[row] *= scaling;
        upper[row] *= scaling;
        for (int i = 0; i < ZT_PARAMETERS; i++) {
            columns[i][row] = zt_columns[i][row] * scaling;
        }
    }
    return 1;
}

void zt_subject_reset(void)
{
    daqp_deactivate_constraints(&workspace);
    reset_daqp_workspace(&workspace);
}

int zt_subject_step(zt_record *record, const zt_real *d)
{
    zt_real e[ZT_PARAMETERS];
    zt_deviation(record->x, d, e);
    zt_move_bounds((zt_bounds){lower, upper, &columns[0][0]}, e, workspace.dlower, workspace.dupper);
    workspace.reuse_ind = 0;
    const int solved = daqp_ldp(&workspace) > 0;
    zt_peer_input(e, d, workspace.u, record->u);
    if (!solved) {
        zt_subject_reset();
    }
    return solved;
}
