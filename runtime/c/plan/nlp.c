/* The QPs of CasADi and acados, each of which spends one iteration. */
#include "plan/nlp.h"

static void zt_nlp_widen(const zt_real *from, double *to, int count)
{
    for (int i = 0; i < count; i++) {
        to[i] = (double)from[i];
    }
}

static void zt_nlp_narrow(const double *from, zt_real *to, int count)
{
    for (int i = 0; i < count; i++) {
        to[i] = (zt_real)from[i];
    }
}

static int zt_nlp_has_plan(zt_outcome outcome)
{
    return outcome == ZT_SOLVED || outcome == ZT_STOPPED;
}

static zt_outcome zt_nlp_qp(zt_workspace *workspace, zt_nlp_iterate *iterate, zt_plan *plan)
{
    const zt_outcome outcome = zt_nlp_step(workspace, iterate);
    if (!zt_nlp_has_plan(outcome)) {
        return outcome;
    }
    zt_nlp_narrow(iterate->states, plan->states[0], ZT_QP_STATES);
    for (int k = 0; k < ZT_HORIZON; k++) {
        zt_nlp_narrow(iterate->offsets + k * ZT_NU, plan->offsets[k], ZT_NU);
    }
    return outcome;
}

/* The problem without its region and keep-outs. `centre` holds the offsets', or is NULL. */
static zt_outcome zt_nlp_solve_convex(zt_workspace *workspace, const zt_real *x,
                                      const zt_plan *centre, zt_budget *budget, zt_plan *plan)
{
    zt_nlp_iterate iterate;
    memset(&iterate, 0, sizeof iterate);
    zt_nlp_widen(x, iterate.x, ZT_QP_STATES);
    for (int k = 0; centre && k < ZT_HORIZON; k++) {
        zt_nlp_widen(centre->offsets[k], iterate.centre + k * ZT_NU, ZT_NU);
    }
    return zt_spend(budget) ? zt_nlp_qp(workspace, &iterate, plan) : ZT_FAILED;
}
