/* The convex planning problem, with optional extra rows, by a dual active-set method. */
#ifndef ZT_QP_H
#define ZT_QP_H

#include "solver.h"

typedef struct ZT_API(qp) zt_qp;

/* An extra row: lower <= normal . x[stage] <= upper, for 1 <= stage <= ZT_HORIZON.
 * ZT_HUGE stands for an absent bound. The normal should be of about unit length. */
typedef struct {
    int stage;
    zt_real normal[ZT_NX];
    zt_real lower, upper;
} zt_cut;

/* Forgets the active set. A zeroed zt_qp needs this before its first solve. */
static void zt_qp_reset(zt_qp *qp);

/* Starts from the last solve's active set, without its cuts, and spends one iteration for each
 * row that it adds or drops. Only ZT_SOLVED writes the plan: states[0 .. ZT_HORIZON] and offsets. */
static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int cut_count,
                              zt_budget *budget, zt_plan *plan);

#endif
