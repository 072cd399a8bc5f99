/* The convex planning problem, with optional extra rows, by a dual active-set method. */
#ifndef ZT_QP_H
#define ZT_QP_H

#include "solver.h"

typedef struct ZT_API(qp) zt_qp;
typedef struct ZT_API(progress) zt_progress;

/* An extra row for a rigid tube: lower <= normal . x[stage] <= upper, for 0 <= stage <= ZT_HORIZON.
 * ZT_HUGE stands for an absent bound. The normal should be of about unit length. A solution keeps
 * half of ZT_BACK_OFF or more inside the bounds, as it does for every row. */
typedef struct {
    int stage;
    zt_real normal[ZT_NS];
    zt_real lower, upper;
} zt_cut;

/* Forgets the active set. A zt_qp needs this before its first solve. */
static void zt_qp_reset(zt_qp *qp);

/* Likewise, with one of the sets of limits. Any but ZT_PLAN_LIMITS has no terminal set, only the
 * quadratic cost, and theta at its target. */
ZT_INLINE void zt_qp_restart(zt_qp *qp, int limits);

/* Goes on to a set of limits for recovery that includes the present one, with the same active set. */
ZT_INLINE void zt_qp_add_limits(zt_qp *qp, int limits);

/* Notes how far a solve without cuts has come, so that the QP can be used for something else. */
ZT_INLINE void zt_qp_save(const zt_qp *qp, zt_progress *progress);

/* Takes that active set in again. Returns 0 if the deadline passes first. */
ZT_OUT_OF_LINE int zt_qp_resume(zt_qp *qp, const zt_progress *progress, const zt_budget *budget);

/* Resets the QP unless its active set is likely to help with the next sample's state. */
ZT_INLINE void zt_qp_next_sample(zt_qp *qp);

/* Starts from the last solve's active set, and spends one iteration for each row that it adds or
 * drops. The first `unchanged` cuts must be as in that solve. Only ZT_SOLVED writes the plan:
 * its states and offsets. Out of budget, the outcome is ZT_FAILED.
 *
 * A problem whose optimum costs more than `qp->highest_cost` may count as infeasible. A reset sets
 * that above the cost of every plan within the limits, and a caller may lower it. */
static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int cut_count,
                              int unchanged, zt_budget *budget, zt_plan *plan);

#endif
