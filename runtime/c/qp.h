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

/* Each leaves out what the one before it does, and more. */
typedef enum { ZT_ALL_ROWS, ZT_WITHOUT_TERMINAL, ZT_WITHOUT_STATE_LIMITS } zt_relaxation;

/* Forgets the active set, and chooses the rows of the solves to come. */
static void zt_qp_relax(zt_qp *qp, zt_relaxation relaxation);

/* A zt_qp needs this before its first solve. */
static inline void zt_qp_reset(zt_qp *qp)
{
    zt_qp_relax(qp, ZT_ALL_ROWS);
}

/* Starts from the last solve's active set, and spends one iteration for each row that it adds or
 * drops. The first `unchanged` cuts must be as in that solve. Only ZT_SOLVED writes the plan:
 * states[0 .. ZT_HORIZON] and the offsets. Out of budget, the outcome is ZT_FAILED. */
static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int cut_count,
                              int unchanged, zt_budget *budget, zt_plan *plan);

#endif
