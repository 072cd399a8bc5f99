/* OSQP's generated solver, warm-started from its last iterate. */
#include <string.h>

#include "osqp.h"
#include "workspace.h"
#include "zt_peer.h"

static zt_real lower[ZT_ROWS], upper[ZT_ROWS];
static OSQPFloat first_rho;

int zt_subject_setup(void)
{
    memcpy(lower, zt_lower, sizeof lower);
    memcpy(upper, zt_upper, sizeof upper);
    first_rho = solver.settings->rho;
    return 1;
}

void zt_subject_reset(void)
{
    osqp_cold_start(&solver);
    osqp_update_rho(&solver, first_rho);
}

int zt_subject_step(zt_record *record, const zt_real *d)
{
    zt_real e[ZT_PARAMETERS];
    zt_deviation(record->x, d, e);
    zt_move_bounds((zt_bounds){zt_lower, zt_upper, &zt_columns[0][0]}, e, lower, upper);
    osqp_update_data_vec(&solver, NULL, lower, upper);
    osqp_solve(&solver);
    zt_peer_input(e, d, solver.solution->x, record->u);
    return solver.info->status_val == OSQP_SOLVED;
}
