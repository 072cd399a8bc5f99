/* The native back end for a nonconvex design: convex QPs, with half-spaces for the obstacles.
 *
 * A half-space, or cut, joins the QP only once a solution has run into its obstacle. A first plan
 * comes from a branch-and-bound search over the obstacles' sides. After that, each step improves
 * the shifted plan. Every QP spends an iteration beside its own, so the cap bounds the whole.
 * A search that runs out of budget keeps its tree in the workspace, and the next step goes on with
 * it. Meanwhile its most promising plan steers, so that the state stays where the tree applies.
 * The back end defines ZT_SQP_CAP, the most iterations for one QP, and ZT_MOST_CUTS.
 */
#include "rigid/sides.c"

/* With ZT_CLEAR_PATH a cut is two rows of the QP, one for each end of a segment. */
#define ZT_CUT_ROWS (1 + ZT_CLEAR_PATH)
/* A search starts over once it has spent this many steps' usual cap: its tree is then stale. */
#define ZT_LONGEST_SEARCH (2 * (long)ZT_MACRO(MAX_ITERATIONS))
/* The search skips a branch that cannot save this share of the best plan's cost. */
#define ZT_SEARCH_GAP ZT_REAL(0.005)
/* Each pass of the search allows this multiple of the last one's cost. */
#define ZT_BOUND_GROWTH ZT_REAL(1.4)
/* A round of improvement that saves less than this share of the cost is the last. */
#define ZT_SMALL_GAIN ZT_REAL(1e-3)
#define ZT_SAME_COST (64 * ZT_EPSILON)
#define ZT_MOST_ROUNDS 6
#define ZT_VALID (ZT_MOST_CUTS + 1)

typedef struct {
    zt_qp *qp;
    const zt_real *x;
    zt_budget *budget;
    zt_cut rows[ZT_MOST_CUTS * ZT_CUT_ROWS];
    int count;
    int is_spent;  /* the budget has run out */
    int unchanged; /* the leading cuts that the last QP had too */
    int lead;      /* the depth of this step's best candidate, 0 if there is none, or ZT_VALID */
    zt_plan trial; /* the last QP's solution */
} zt_planner;

/* A conflict that the search branches on. The sides from `unpriced` on have their `costs`, which
 * are ZT_HUGE for one that is done or barred. `side` is the one that the deeper branches are on. */
typedef struct ZT_API(branch) zt_branch;

/* A pass among the plans that cost less than `bound`, which is 0 if no search is under way. The
 * last step was at the state `from`, and steered toward `to`. */
typedef struct ZT_API(tree) zt_tree;

static void zt_end_search(zt_tree *search)
{
    search->bound = 0;
    search->depth = 0;
    search->spent = 0;
}

static void zt_solver_reset(zt_workspace *workspace)
{
    zt_qp_reset(&workspace->qp);
    zt_end_search(&workspace->search);
}

/* A state of the tail is Theta^k x[N]. */
static void zt_set_row(zt_cut *row, int stage, const zt_real *normal, zt_real least)
{
    memset(row->normal, 0, sizeof row->normal);
    memcpy(row->normal, normal, ZT_NX * sizeof normal[0]);
    for (; stage > ZT_HORIZON; stage--) {
        zt_real earlier[ZT_NS] = {0};
        for (int i = 0; i < ZT_NS; i++) {
            for (int j = 0; j < ZT_NS; j++) {
                earlier[j] += row->normal[i] * zt_theta[i][j];
            }
        }
        memcpy(row->normal, earlier, sizeof earlier);
    }
    row->stage = stage;
    row->lower = least;
    row->upper = ZT_HUGE;
}

/* Makes a way out of the conflict cut number `index`, and the last. */
static void zt_set_cut(zt_planner *planner, int index, const zt_conflict *conflict,
                       const zt_half_space *space)
{
    for (int back = 0; back < ZT_CUT_ROWS; back++) {
        zt_set_row(&planner->rows[index * ZT_CUT_ROWS + back], conflict->stage - back,
                   space->normal,
                   back <= zt_states_before(conflict->obstacle) ? space->least : -ZT_HUGE);
    }
    planner->count = index + 1;
    planner->unchanged = planner->unchanged < index ? planner->unchanged : index;
}

/* Returns 1 if the QP with the present cuts has a solution, and leaves that in `trial`. No QP may
 * spend more than its own cap, so that one which stalls does not end the search. */
static int zt_try_cuts(zt_planner *planner)
{
    zt_budget *budget = planner->budget;
    if (!zt_spend(budget)) {
        planner->is_spent = 1;
        return 0;
    }
    const int withheld = budget->iterations > ZT_SQP_CAP ? budget->iterations - ZT_SQP_CAP : 0;
    budget->iterations -= withheld;
    const zt_qp_extra cuts = {planner->rows, planner->count * ZT_CUT_ROWS,
                              planner->unchanged * ZT_CUT_ROWS};
    const zt_outcome outcome = zt_qp_solve(planner->qp, planner->x, &cuts, budget, &planner->trial);
    budget->iterations += withheld;
    planner->is_spent = outcome == ZT_FAILED && (budget->iterations <= 0 || zt_is_late(budget));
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
        return zt_region_exit(anchor, factors, ZT_POINT(conflict), level, space);
    }
#endif
    const zt_real *before = valid->states[conflict->stage - 1];
    return ZT_KEEP_OUTS && zt_keep_out_side(before, anchor, level, conflict->obstacle, 0, space);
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
            zt_set_cut(planner, planner->count, &conflict, &space);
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
        if (!zt_find_factors(ZT_POINT(conflict), zt_stage_level[conflict->stage], factors)) {
            break;
        }
        memcpy(trial->factors[conflict->stage], factors, sizeof factors);
        found = zt_deepest_conflict(trial, 0, ZT_OBSTACLES - 1, conflict);
    }
#endif
    return found;
}

/* Makes one side of a branch the last cut. Returns 0 if there is no such side. */
static int zt_take_side(zt_planner *planner, zt_tree *search, int index, int side)
{
    zt_branch *branch = &search->branches[index];
    zt_half_space space;
    if (!zt_way_out(&branch->conflict, side, &space)) {
        return 0;
    }
    branch->side = side;
    zt_set_cut(planner, index, &branch->conflict, &space);
    return 1;
}

/* Branches on the conflict that lies ready. One that has come up before is a curve being followed,
 * and keeps to the nearest side. */
static void zt_open_branch(zt_tree *search)
{
    zt_branch *branch = &search->branches[search->depth];
    branch->unpriced = ZT_SIDES;
    for (int earlier = 0; earlier < search->depth; earlier++) {
        const zt_conflict *other = &search->branches[earlier].conflict;
        if (other->stage == branch->conflict.stage &&
            other->obstacle == branch->conflict.obstacle) {
            branch->unpriced = 1;
        }
    }
    for (int side = 0; side < ZT_SIDES; side++) {
        branch->costs[side] = ZT_HUGE;
    }
    search->depth++;
}

/* Goes down the cheapest open side of the deepest branch that has one below the bound, pricing its
 * sides by their QPs first. Returns 1 with that side's solution in `trial`, or 0 if no side or no
 * budget is left. Until there is a valid plan, `best` is the cheapest of the deepest solutions. */
static int zt_next_side(zt_planner *planner, zt_tree *search, zt_plan *best)
{
    while (search->depth > 0) {
        zt_branch *branch = &search->branches[search->depth - 1];
        const int is_pricing = branch->unpriced > 0;
        int side = is_pricing ? branch->unpriced - 1 : 0;
        for (int other = 1; !is_pricing && other < ZT_SIDES; other++) {
            side = branch->costs[other] < branch->costs[side] ? other : side;
        }
        if (!is_pricing && !(branch->costs[side] < search->bound)) {
            search->depth--;
            continue;
        }
        const int solved =
            zt_take_side(planner, search, search->depth - 1, side) && zt_try_cuts(planner);
        if (planner->is_spent) {
            break;
        }
        if (solved && (search->depth > planner->lead ||
                       (search->depth == planner->lead && planner->trial.cost < best->cost))) {
            *best = planner->trial;
            planner->lead = search->depth;
        }
        branch->unpriced -= is_pricing;
        branch->costs[side] = is_pricing && solved ? planner->trial.cost : ZT_HUGE;
        if (solved && !is_pricing) {
            return 1;
        }
    }
    return 0;
}

/* One pass, depth first from the convex optimum in `trial`, or from where the last step left it.
 * Once it has a plan, it leaves some iterations for improving that. Returns 1 if it found one. */
ZT_OUT_OF_LINE int zt_search_below(zt_planner *planner, zt_tree *search, zt_plan *best)
{
    int found = 0, is_resuming = search->depth > 0;
    zt_trace_factors(&planner->trial);
    do {
        planner->qp->highest_cost = search->bound;
        if (!zt_choose_conflict(&planner->trial, &search->branches[search->depth].conflict)) {
            *best = planner->trial;
            search->bound = (1 - ZT_SEARCH_GAP) * best->cost;
            found = 1;
            planner->lead = ZT_VALID;
        } else if (is_resuming) {
            for (int index = 0; index + 1 < search->depth; index++) {
                zt_take_side(planner, search, index, search->branches[index].side);
            }
        } else if (search->depth < ZT_MOST_CUTS) {
            zt_open_branch(search);
        }
        is_resuming = 0;
        if (found && (planner->count == 0 || planner->budget->iterations < ZT_SQP_CAP)) {
            break;
        }
    } while (zt_next_side(planner, search, best));
    return found;
}

/* A first plan. The bound on its cost rises pass by pass, so that the search cannot lose itself
 * among dear plans in a dead end while a cheaper way round is open. */
static zt_outcome zt_plan_afresh(zt_planner *planner, zt_tree *search, zt_plan *plan)
{
    while (!planner->is_spent && (search->depth > 0 || search->bound < ZT_QP_HIGHEST_COST)) {
        zt_qp_reset(planner->qp);
        planner->count = planner->unchanged = 0;
        if (!zt_try_cuts(planner)) {
            break;
        }
        if (search->depth == 0) {
            search->bound = ZT_BOUND_GROWTH * zt_clamp(planner->trial.cost, search->bound, ZT_HUGE);
        }
        if (!zt_search_below(planner, search, plan)) {
            continue;
        }
        planner->qp->highest_cost = ZT_QP_HIGHEST_COST;
        if (planner->count == 0) {
            return ZT_SOLVED;
        }
        zt_improve(planner, plan);
        return ZT_STOPPED;
    }
    return ZT_FAILED;
}

/* If the plant has followed the last step's lead, each conflict is one stage nearer. */
static void zt_catch_up(zt_tree *search, const zt_real *x)
{
    zt_real progress = 0;
    for (int i = 0; i < ZT_NX; i++) {
        const zt_real stride = search->to[i] - search->from[i];
        progress += (2 * (x[i] - search->from[i]) - stride) * stride;
    }
    for (int index = 0; progress > 0 && index < search->depth; index++) {
        zt_conflict *conflict = &search->branches[index].conflict;
        conflict->stage -= conflict->stage > 1;
    }
}

/* One step's share of the search for a first plan. */
static zt_outcome zt_seek_first_plan(zt_planner *planner, zt_tree *search, zt_plan *plan)
{
    const int allowed = planner->budget->iterations;
    zt_catch_up(search, planner->x);
    const zt_outcome outcome = zt_plan_afresh(planner, search, plan);
    const int spent = allowed - planner->budget->iterations;
    search->spent += spent;
    if (outcome != ZT_FAILED || !planner->is_spent || spent >= ZT_MACRO(MAX_ITERATIONS) ||
        search->spent >= ZT_LONGEST_SEARCH) {
        zt_end_search(search);
        return outcome;
    }
    memcpy(search->from, planner->x, sizeof search->from);
    memcpy(search->to, planner->lead ? plan->states[1] : planner->x, sizeof search->to);
    return planner->lead ? ZT_UNFINISHED : ZT_FAILED;
}

static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *shifted,
                           zt_budget *budget, zt_plan *candidate)
{
    zt_planner planner;
    planner.qp = &workspace->qp;
    planner.x = x;
    planner.budget = budget;
    planner.is_spent = planner.lead = 0;
    if (!shifted) {
        return zt_seek_first_plan(&planner, &workspace->search, candidate);
    }
    zt_qp_next_sample(planner.qp);
    *candidate = *shifted;
    return zt_improve(&planner, candidate);
}
