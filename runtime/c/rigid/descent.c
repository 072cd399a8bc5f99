/* zt_solve of CasADi and acados for a nonconvex design: descents, each a sequence of QPs. */
#include "rigid/starts.c"

#define ZT_NLP_DESCENT_QPS 16           /* the most that one start may spend */
#define ZT_NLP_STALLED ZT_REAL(1e-4)    /* the largest move of a state, once a descent has ended */
#define ZT_NLP_SMALL_GAIN ZT_REAL(1e-4) /* the relative fall in cost that is not worth a QP */
#define ZT_NLP_IDLE_MULTIPLIER 1e-6

typedef struct {
    zt_workspace *workspace;
    const zt_real *x;
    zt_budget *budget;
    zt_plan *best;
    zt_outcome outcome; /* of `best`: ZT_SOLVED for the global optimum, ZT_STOPPED for any other */
} zt_nlp_search;

/* Where the search for a first plan stands. It outlasts a step whose budget runs out. `start`
 * counts the starts and then the detours, and `qps` are those that led from that one to `plan`. */
typedef struct ZT_API(descent) zt_descent;

static void zt_nlp_linearise_at(const zt_plan *plan, zt_nlp_iterate *iterate)
{
    for (int k = 0; k < ZT_PLAN_STATES; k++) {
        zt_nlp_widen(plan->states[k], iterate->states + k * ZT_NS, ZT_NS);
#if ZT_FACTORS
        zt_nlp_widen(plan->factors[k], iterate->factors + k * ZT_FACTORS, ZT_FACTORS);
#endif
        for (int j = 0; k > 0 && j < ZT_KEEP_OUTS; j++) {
            double *side = iterate->sides + k * ZT_NLP_SIDES + j * ZT_NLP_SIDE;
            zt_half_space space;
            zt_keep_out_side(plan->states[k - 1], plan->states[k], zt_stage_level[k], j, 0, &space);
            zt_nlp_widen(space.normal, side, ZT_NX);
            side[ZT_NX] = (double)space.least;
        }
    }
}

/* 1 if no nonconvex row held the QP back: a valid plan is then the global optimum. */
static int zt_nlp_is_unhindered(const zt_nlp_iterate *iterate)
{
    for (int i = ZT_NLP_ROWS; i < ZT_PLAN_STATES * ZT_NLP_ROWS; i++) {
        const double multiplier = iterate->multipliers[i];
        if (multiplier > ZT_NLP_IDLE_MULTIPLIER || multiplier < -ZT_NLP_IDLE_MULTIPLIER) {
            return 0;
        }
    }
    return 1;
}

/* 1 if a valid plan's cost, or else the plan itself, has all but stopped changing. */
static int zt_nlp_has_settled(const zt_plan *before, const zt_plan *after)
{
    if (after->cost < ZT_HUGE &&
        zt_abs(before->cost - after->cost) <= ZT_NLP_SMALL_GAIN * after->cost) {
        return 1;
    }
    for (int k = 0; k <= ZT_HORIZON; k++) {
        for (int i = 0; i < ZT_NS; i++) {
            if (zt_abs(after->states[k][i] - before->states[k][i]) > ZT_NLP_STALLED) {
                return 0;
            }
        }
    }
    return 1;
}

/* Follows `before` to a local optimum, and keeps the cheapest valid plan on the way. Its cost is
 * ZT_HUGE unless it is a valid plan. `qps` counts the QPs. Returns 1 if the descent ended at a valid
 * plan, 0 if it ended at none, and -1 if the budget ran out. */
static int zt_nlp_descend(zt_nlp_search *search, zt_plan *before, int *qps)
{
    zt_plan after = *before;
    zt_nlp_iterate iterate;
    memset(&iterate, 0, sizeof iterate);
    zt_nlp_widen(search->x, iterate.x, ZT_NS);
    iterate.obstacles = 1;
    for (; *qps < ZT_NLP_DESCENT_QPS; ++*qps) {
        if (!zt_spend(search->budget)) {
            return -1;
        }
        zt_nlp_linearise_at(before, &iterate);
        const zt_outcome outcome = zt_nlp_qp(search->workspace, &iterate, &after);
        if (!zt_nlp_has_plan(outcome)) {
            break;
        }
#if ZT_FACTORS
        /* The factors make up for the linearisation's error. */
        zt_roll_out(&after);
        for (int k = 0; k < ZT_PLAN_STATES; k++) {
            zt_nlp_narrow(iterate.factors + k * ZT_FACTORS, after.factors[k], ZT_FACTORS);
        }
        for (int k = 1; k < ZT_PLAN_STATES; k++) {
            zt_refine_factors(after.states[k], zt_stage_level[k], after.factors[k]);
        }
#endif
        if (!zt_guard(&after, search->x)) {
            after.cost = ZT_HUGE;
        } else if (zt_nlp_is_unhindered(&iterate)) {
            *search->best = after;
            search->outcome = outcome;
            return 1;
        } else if (!zt_nlp_has_plan(search->outcome) || after.cost < search->best->cost) {
            *search->best = after;
            search->outcome = ZT_STOPPED;
        }
        if (zt_nlp_has_settled(before, &after)) {
            return after.cost < ZT_HUGE;
        }
        *before = after;
    }
    return before->cost < ZT_HUGE;
}

/* A first plan: the convex optimum if that is free, and otherwise the best of several starts. */
static zt_outcome zt_nlp_search_afresh(zt_nlp_search *search, zt_descent *descent)
{
    zt_plan direct;
    memset(&direct, 0, sizeof direct);
    const zt_outcome outcome =
        zt_nlp_solve_convex(search->workspace, search->x, NULL, search->budget, &direct);
    if (!zt_nlp_has_plan(outcome)) {
        return outcome;
    }
    zt_roll_out(&direct);
    zt_trace_factors(&direct);
    if (zt_guard(&direct, search->x)) {
        *search->best = direct;
        return outcome;
    }
    direct.cost = ZT_HUGE;
    for (;; descent->start++, descent->qps = 0) {
        const int detour = descent->start - ZT_MOST_STARTS;
        if (descent->qps == 0 && detour < 0 &&
            !zt_propose_start(descent->start, &direct, &descent->plan)) {
            descent->start = ZT_MOST_STARTS - 1;
            continue;
        }
        if (descent->qps == 0 && detour >= 0 &&
            !(descent->is_blocked && zt_propose_detour(detour, &direct, &descent->plan))) {
            descent->start = descent->is_blocked = 0;
            break;
        }
        const int ending = zt_nlp_descend(search, &descent->plan, &descent->qps);
        if (ending < 0) {
            break;
        }
        descent->is_blocked |= !ending && detour < 0;
    }
    return search->outcome;
}

static void zt_solver_reset(zt_workspace *workspace)
{
    workspace->descent.start = workspace->descent.qps = workspace->descent.is_blocked = 0;
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
    zt_nlp_search search = {workspace, x, budget, candidate, ZT_FAILED};
    if (!shifted) {
        const int allowed = budget->iterations;
        const zt_outcome outcome = zt_nlp_search_afresh(&search, &workspace->descent);
        if (outcome != ZT_FAILED || allowed - budget->iterations >= ZT_MACRO(MAX_ITERATIONS)) {
            zt_solver_reset(workspace);
        }
        return outcome;
    }
    zt_plan start = *shifted;
    int qps = 0;
    zt_nlp_descend(&search, &start, &qps);
    return search.outcome;
}
