/* The native back end for a nonconvex design: convex QPs, with half-spaces for the obstacles.
 *
 * A half-space, or cut, joins the QP only once a solution has run into its obstacle. A first plan
 * comes from a branch-and-bound search over the obstacles' sides. After that, each step improves
 * the shifted plan. Every QP spends an iteration beside its own, so the cap bounds the whole.
 * The back end defines ZT_QP_CAP, the most iterations for one QP.
 */
#include "guard.h"
#include "qp.h"
#include "sides.h"

/* A curved boundary takes several cuts at one stage, and a keep-out only one. */
#define ZT_MOST_CUTS ((ZT_FACTORS ? 4 : 2) * ZT_HORIZON + 12)
/* The search skips a branch that cannot save this share of the best plan's cost. */
#define ZT_SEARCH_GAP ZT_REAL(0.005)
/* Each pass of the search allows this multiple of the last one's cost. */
#define ZT_BOUND_GROWTH ZT_REAL(1.4)
/* A round of improvement that saves less than this share of the cost is the last. */
#define ZT_SMALL_GAIN ZT_REAL(1e-3)
#define ZT_SAME_COST (64 * ZT_EPSILON)
#define ZT_MOST_ROUNDS 6

typedef struct {
    zt_qp *qp;
    const zt_real *x;
    zt_budget *budget;
    zt_cut cuts[ZT_MOST_CUTS];
    int count;
    int unchanged; /* the leading cuts that the last QP had too */
    zt_plan trial; /* the last QP's solution */
} zt_planner;

/* A conflict that the search branches on. A side that is spent or barred costs ZT_HUGE. */
typedef struct {
    zt_conflict conflict;
    zt_real costs[ZT_SIDES];
} zt_branch;

static void zt_solver_init(zt_workspace *workspace)
{
    (void)workspace;
}

static void zt_solver_reset(zt_workspace *workspace)
{
    zt_qp_reset(&workspace->qp);
}

static void zt_solver_release(zt_workspace *workspace)
{
    (void)workspace;
}

/* Makes the half-space cut number `index`, and the last. A state of the tail is Theta^k x[N]. */
static void zt_set_cut(zt_planner *planner, int index, int stage, const zt_half_space *space)
{
    zt_cut *cut = &planner->cuts[index];
    memcpy(cut->normal, space->normal, sizeof cut->normal);
    for (; stage > ZT_HORIZON; stage--) {
        zt_real earlier[ZT_NX] = {0};
        for (int i = 0; i < ZT_NX; i++) {
            for (int j = 0; j < ZT_NX; j++) {
                earlier[j] += cut->normal[i] * zt_theta[i][j];
            }
        }
        memcpy(cut->normal, earlier, sizeof earlier);
    }
    cut->stage = stage;
    cut->lower = space->least;
    cut->upper = ZT_HUGE;
    planner->count = index + 1;
    planner->unchanged = planner->unchanged < index ? planner->unchanged : index;
}

/* Returns 1 if the QP with the present cuts has a solution, and leaves that in `trial`. No QP may
 * spend more than its own cap, so that one which stalls does not end the search. */
static int zt_try_cuts(zt_planner *planner)
{
    zt_budget *budget = planner->budget;
    if (!zt_spend(budget)) {
        return 0;
    }
    const int withheld = budget->iterations > ZT_QP_CAP ? budget->iterations - ZT_QP_CAP : 0;
    budget->iterations -= withheld;
    const zt_outcome outcome = zt_qp_solve(planner->qp, planner->x, planner->cuts, planner->count,
                                           planner->unchanged, budget, &planner->trial);
    budget->iterations += withheld;
    planner->unchanged = planner->count;
    if (outcome == ZT_SOLVED) {
        zt_roll_out(&planner->trial);
    } else if (outcome == ZT_FAILED && withheld) {
        zt_qp_reset(planner->qp);
    }
    return outcome == ZT_SOLVED;
}

/* The way out of a conflict on the side where a valid plan has that state. */
static int zt_way_toward(const zt_plan *valid, const zt_conflict *conflict, zt_half_space *space)
{
    const zt_real *anchor = valid->states[conflict->stage];
    const int level = zt_stage_level[conflict->stage];
#if ZT_FACTORS
    if (conflict->obstacle == ZT_REGION) {
        const zt_real *factors = valid->factors[conflict->stage];
        return zt_region_exit(anchor, factors, conflict->point, level, space);
    }
#endif
#if ZT_KEEP_OUTS
    return zt_keep_out_side(anchor, level, conflict->obstacle, 0, space);
#else
    return 0;
#endif
}

/* Cuts off each of the trial's conflicts. A stage that has met the region before is following its
 * curve, and takes the nearest tangent. Returns 0 if a cut cannot be made. */
static int zt_cut_conflicts(zt_planner *planner, const zt_plan *valid, uint8_t *has_met_region)
{
    for (int stage = 1; stage < ZT_PLAN_STATES; stage++) {
        for (int obstacle = 0; obstacle < ZT_OBSTACLES; obstacle++) {
            zt_conflict conflict;
            zt_half_space space;
            if (!zt_find_conflict(&planner->trial, stage, obstacle, &conflict)) {
                continue;
            }
            const int again = obstacle == ZT_REGION && has_met_region[stage]++;
            const int found = (!again && zt_way_toward(valid, &conflict, &space)) ||
                              zt_way_out(&conflict, 0, &space);
            if (!found || planner->count == ZT_MOST_CUTS) {
                return 0;
            }
            zt_set_cut(planner, planner->count, stage, &space);
        }
    }
    return 1;
}

/* Returns 1 if `trial` ends as the best plan on a valid plan's side of every obstacle. */
static int zt_plan_beside(zt_planner *planner, const zt_plan *valid)
{
    uint8_t has_met_region[ZT_PLAN_STATES] = {0};
    planner->count = planner->unchanged = 0;
#if ZT_FACTORS
    memcpy(planner->trial.factors, valid->factors, sizeof valid->factors);
#endif
    while (zt_try_cuts(planner) && zt_cut_conflicts(planner, valid, has_met_region)) {
        if (planner->count == planner->unchanged) {
            return 1;
        }
    }
    return 0;
}

/* Replaces a valid plan by cheaper ones, each round drawing its cuts round the last. Only a plan
 * that needs no cut is known to be the optimum. ZT_FAILED leaves the plan as it was. */
static zt_outcome zt_improve(zt_planner *planner, zt_plan *plan)
{
    zt_outcome outcome = ZT_FAILED;
    for (int round = 0; round < ZT_MOST_ROUNDS && zt_plan_beside(planner, plan); round++) {
        const zt_real gain = plan->cost - planner->trial.cost;
        if (planner->count == 0) {
            *plan = planner->trial;
            return ZT_SOLVED;
        }
        if (gain > -ZT_SAME_COST * plan->cost) {
            *plan = planner->trial;
            outcome = ZT_STOPPED;
        }
        if (gain < ZT_SMALL_GAIN * plan->cost) {
            break;
        }
    }
    return outcome;
}

/* The trial's deepest conflict. A state counts as outside the region only once the seeds have
 * failed to place it, since its own factors may be in a dead end. */
static int zt_choose_conflict(zt_plan *trial, zt_conflict *conflict)
{
    int found = zt_deepest_conflict(trial, 0, ZT_OBSTACLES - 1, conflict);
#if ZT_FACTORS
    for (int left = ZT_PLAN_STATES; found && conflict->obstacle == ZT_REGION && left > 0; left--) {
        zt_real factors[ZT_FACTORS];
        memcpy(factors, conflict->factors, sizeof factors);
        if (!zt_find_factors(conflict->point, zt_stage_level[conflict->stage], factors)) {
            break;
        }
        memcpy(trial->factors[conflict->stage], factors, sizeof factors);
        found = zt_deepest_conflict(trial, 0, ZT_OBSTACLES - 1, conflict);
    }
#endif
    return found;
}

/* Prices each side of the branch at `depth` by its QP. A conflict that has come up before is a
 * curve being followed, and keeps to the nearest side. */
static void zt_price_sides(zt_planner *planner, zt_branch *branches, int depth)
{
    zt_branch *branch = &branches[depth];
    const zt_conflict *conflict = &branch->conflict;
    int sides = ZT_SIDES;
    for (int earlier = 0; earlier < depth; earlier++) {
        const zt_conflict *other = &branches[earlier].conflict;
        if (other->stage == conflict->stage && other->obstacle == conflict->obstacle) {
            sides = 1;
        }
    }
    for (int side = ZT_SIDES - 1; side >= 0; side--) {
        zt_half_space space;
        branch->costs[side] = ZT_HUGE;
        if (side < sides && zt_way_out(conflict, side, &space)) {
            zt_set_cut(planner, depth, conflict->stage, &space);
            branch->costs[side] = zt_try_cuts(planner) ? planner->trial.cost : ZT_HUGE;
        }
    }
}

/* Goes down the cheapest open side of the deepest branch that has one below `bound`. Returns the
 * depth reached, whose solution is in `trial`, or 0 if no side is left. */
static int zt_next_side(zt_planner *planner, zt_branch *branches, int depth, zt_real bound)
{
    while (depth > 0) {
        zt_branch *branch = &branches[depth - 1];
        zt_half_space space;
        int side = 0;
        for (int other = 1; other < ZT_SIDES; other++) {
            side = branch->costs[other] < branch->costs[side] ? other : side;
        }
        if (!(branch->costs[side] < bound) || !zt_way_out(&branch->conflict, side, &space)) {
            depth--;
            continue;
        }
        branch->costs[side] = ZT_HUGE;
        zt_set_cut(planner, depth - 1, branch->conflict.stage, &space);
        if (zt_try_cuts(planner)) {
            break;
        }
    }
    return depth;
}

/* Depth first from the convex optimum in `trial`, among the plans that cost less than `bound`.
 * Once it has a plan, it leaves some iterations for improving that. Returns 1 if it found one. */
ZT_OUT_OF_LINE int zt_search_below(zt_planner *planner, zt_real bound, zt_plan *best)
{
    zt_branch branches[ZT_MOST_CUTS + 1];
    int depth = 0, found = 0;
    zt_trace_factors(&planner->trial);
    do {
        planner->qp->highest_cost = bound;
        if (!zt_choose_conflict(&planner->trial, &branches[depth].conflict)) {
            *best = planner->trial;
            bound = (1 - ZT_SEARCH_GAP) * best->cost;
            found = 1;
        } else if (depth < ZT_MOST_CUTS) {
            zt_price_sides(planner, branches, depth++);
        }
        if (found && planner->budget->iterations < ZT_QP_CAP) {
            break;
        }
        depth = zt_next_side(planner, branches, depth, bound);
    } while (depth > 0);
    return found;
}

/* A first plan. The bound on its cost rises pass by pass, so that the search cannot lose itself
 * among dear plans in a dead end while a cheaper way round is open. */
static zt_outcome zt_plan_afresh(zt_planner *planner, zt_plan *plan)
{
    zt_real bound = 0;
    while (bound < ZT_HIGHEST_COST) {
        zt_qp_reset(planner->qp);
        planner->count = planner->unchanged = 0;
        if (!zt_try_cuts(planner)) {
            break;
        }
        bound = ZT_BOUND_GROWTH * zt_clamp(planner->trial.cost, bound, ZT_HUGE);
        if (!zt_search_below(planner, bound, plan)) {
            continue;
        }
        planner->qp->highest_cost = ZT_HIGHEST_COST;
        if (planner->count == 0) {
            return ZT_SOLVED;
        }
        zt_improve(planner, plan);
        return ZT_STOPPED;
    }
    return ZT_FAILED;
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
    zt_planner planner;
    planner.qp = &workspace->qp;
    planner.x = x;
    planner.budget = budget;
    if (!shifted) {
        return zt_plan_afresh(&planner, candidate);
    }
    zt_qp_next_sample(planner.qp);
    *candidate = *shifted;
    return zt_improve(&planner, candidate);
}
