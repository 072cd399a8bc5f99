/* One QP, by the interior-point iteration that CasADi generated. */
#include "plan/nlp.c"

#define ZT_CASADI_ITERATIONS 50
#define ZT_CASADI_PATIENCE 3 /* iterations without progress, after which the method is stuck */
/* Errors, as multiples of the tolerances: still worth showing to the guard, and past all hope. */
#define ZT_CASADI_USABLE 1e4
#define ZT_CASADI_DIVERGED 1e19

int ZT_CASADI_ITERATE(const double **arguments, double **results, int *integers, double *reals,
                      int memory);

/* Moves the workspace's point on, writes its plan to `to`, and returns its error. */
static double zt_casadi_iterate(zt_workspace *workspace, double first, double stuck,
                                const zt_nlp_iterate *from, zt_nlp_iterate *to)
{
    double error = HUGE_VAL;
    const double *arguments[ZT_CASADI_ARGUMENTS] = {
        from->x, from->centre, &from->obstacles, from->states, from->factors, from->sides,
        from->multipliers, &first, &stuck, workspace->point};
    double *results[ZT_CASADI_RESULTS] = {
        to->states, to->offsets, to->factors, to->multipliers, workspace->point, &error};
    ZT_CASADI_ITERATE(arguments, results, workspace->integers, workspace->reals, 0);
    return error;
}

static zt_outcome zt_nlp_step(zt_workspace *workspace, zt_nlp_iterate *iterate)
{
    const zt_nlp_iterate from = *iterate;
    zt_nlp_iterate latest = from;
    double least = HUGE_VAL;
    int last_progress = 0;
    memset(workspace->point, 0, sizeof workspace->point);
    for (int count = 0; count < ZT_CASADI_ITERATIONS && least > 1; count++) {
        const int stuck = count - last_progress > ZT_CASADI_PATIENCE;
        const double error = zt_casadi_iterate(workspace, count == 0, stuck, &from, &latest);
        if (!(error < ZT_CASADI_DIVERGED)) {
            break;
        }
        if (error < least / 2) {
            last_progress = count;
        }
        if (error < least) {
            least = error;
            *iterate = latest;
        }
    }
    return least <= 1 ? ZT_SOLVED : least <= ZT_CASADI_USABLE ? ZT_STOPPED : ZT_FAILED;
}
