/* The convex planning problem, with optional extra rows, by a dual active-set method. */
#ifndef ZT_QP_H
#define ZT_QP_H

#include "solver.h"

typedef struct ZT_API(qp) zt_qp;

/* An extra row: lower <= normal . x[stage] <= upper, for 1 <= stage <= ZT_HORIZON.
 * ZT_HUGE stands for an absent bound. The normal should be of about unit length. A solution keeps
 * half of ZT_BACK_OFF or more inside the bounds, as it does for every row. */
typedef struct {
    int stage;
    zt_real normal[ZT_NX];
    zt_real lower, upper;
} zt_cut;

/* Forgets the active set. A zt_qp needs this before its first solve. */
static void zt_qp_reset(zt_qp *qp);

/* Likewise, but the solves until the next reset have only the tube's and the inputs' rows, and
 * only the quadratic cost. */
static void zt_qp_relax(zt_qp *qp);

/* Gives a relaxed QP the states' rows back, and keeps its active set. */
static void zt_qp_limit_states(zt_qp *qp);

/* Resets the QP unless its active set is likely to help with the next sample's state. */
ZT_INLINE void zt_qp_next_sample(zt_qp *qp);

/* Starts from the last solve's active set, and spends one iteration for each row that it adds or
 * drops. The first `unchanged` cuts must be as in that solve. Only ZT_SOLVED writes the plan:
 * states[0 .. ZT_HORIZON] and the offsets. Out of budget, the outcome is ZT_FAILED.
 *
 * A problem whose optimum costs more than `qp->highest_cost` may count as infeasible. A reset sets
 * that above the cost of every plan within the limits, and a caller may lower it. */
static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int cut_count,
                              int unchanged, zt_budget *budget, zt_plan *plan);

#endif
