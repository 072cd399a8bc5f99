/* The filter: the input nearest to a wish that begins a valid plan of the growing tube, the fallback.
 *
 * A fallback's first state is d, z, theta and the first input itself, and its offsets are those of
 * the later stages. A first input is always fixed in the user's units before it is judged. It is
 * cut to its limits and its rate exactly, so the guard has no bounds for those.
 *
 * guard/guard.c says why the promise survives rounding, and when the lenient test counts.
 */
enum { ZT_AT_Z = ZT_ND, ZT_AT_THETA = ZT_AT_Z + ZT_NZ, ZT_AT_INPUT = ZT_AT_Z + ZT_NS };

#define ZT_LAST_THETA(controller) ((controller)->filter.plan.states[0] + ZT_AT_THETA)
#define ZT_STRICT_LOWER zt_fallback_lower[ZT_FEWER_LIMITS]
#define ZT_STRICT_UPPER zt_fallback_upper[ZT_FEWER_LIMITS]

/* Whether u keeps the constraints, and takes z into the terminal set whatever the noise does. The
 * plan with this sample's theta and no later offsets is then valid. */
ZT_INLINE int zt_needs_no_plan(const zt_sample *sample, const zt_real *u)
{
    zt_real nominal[ZT_NU], next[ZT_NS];
    for (int row = 0; row < ZT_FIRST_ROWS; row++) {
        const zt_real value = zt_design_row(row, sample->x, u);
        if (!zt_in_box(&value, ZT_STRICT_LOWER + ZT_NU + row, ZT_STRICT_UPPER + ZT_NU + row, 1)) {
            return 0;
        }
    }
    for (int j = 0; j < ZT_NU; j++) {
        nominal[j] = ZT_ND ? u[j] - zt_dot(zt_feedforward[j], sample->d, ZT_ND) : u[j];
    }
    for (int i = 0; i < ZT_NZ; i++) {
        next[i] = zt_dot(zt_a[i], sample->x, ZT_NZ) + zt_dot(zt_b[i], nominal, ZT_NU);
    }
    zt_copy(next + ZT_NZ, sample->x + ZT_NZ, ZT_NT);
    return zt_in_slabs(zt_within_a_step, next);
}

/* The only other judge of a fallback. The last offset would act beyond the horizon. */
static int zt_guard(zt_fallback_plan *plan, int is_lenient)
{
    const zt_view lower = is_lenient ? zt_lenient_lower : ZT_STRICT_LOWER;
    const zt_view upper = is_lenient ? zt_lenient_upper : ZT_STRICT_UPPER;
    zt_real path[ZT_FALLBACK_PATH_ROOM], sum = 0;
    memset(plan->offsets[ZT_FALLBACK_HORIZON - 1], 0, sizeof plan->offsets[0]);
    zt_fallback_trace(plan->states[0], (const zt_real *)&plan->offsets, path);
    for (int row = 0; row < ZT_FALLBACK_PATH; row += ZT_LANES) {
        if (!zt_in_lanes(zt_load(path + row), lower + row, upper + row)) {
            return 0;
        }
    }
    /* A NaN anywhere in the plan has reached the last state, where its bits tell it. */
    const zt_real *end = path + ZT_FALLBACK_PATH - ZT_NZ;
    for (int i = 0; i < ZT_NS; i++) {
        sum += end[i];
    }
    return zt_is_finite(&sum) && (is_lenient ? zt_in_slabs(zt_lenient_terminal, end)
                                             : zt_in_slabs(zt_fallback_terminal, end));
}

/* Moves the last plan on to this sample, or starts with none. Writes the input that it had next. */
ZT_INLINE void zt_shift(zt_fallback_plan *plan, int plan_kind, const zt_sample *sample, zt_real *u)
{
    zt_real *first = plan->states[0];
    zt_copy(first, sample->d, ZT_ND);
    zt_copy(first + ZT_AT_Z, sample->x, ZT_NZ);
    if (plan_kind < ZT_ZERO_PLAN) {
        zt_copy(first + ZT_AT_THETA, sample->x + ZT_NZ, ZT_NT);
    }
    if (plan_kind != ZT_STORED_PLAN) {
        memset(plan->offsets, 0, sizeof plan->offsets);
    }
    zt_plan_input(first + ZT_AT_Z, plan->offsets[0], u);
    zt_feed_forward(sample, u);
    memmove(plan->offsets, plan->offsets + 1, sizeof plan->offsets - sizeof plan->offsets[0]);
}

/* Whether a plan with the centre's own first input may exist, given the nearest plan of all.
 *
 * Every plan lies beyond the plane through that one which faces the centre. So if its first input
 * and the rest cost a and b, one that leaves the first input alone costs (a + b)^2 / b or more. */
ZT_INLINE int zt_may_pass(const zt_fallback_plan *centre, const zt_fallback_plan *nearest)
{
    zt_real gap[ZT_FALLBACK_FREE], first = 0, rest = 0;
    for (int i = 0; i < ZT_FALLBACK_FREE; i++) {
        gap[i] = nearest->states[0][ZT_AT_THETA + i] - centre->states[0][ZT_AT_THETA + i];
    }
    for (int i = 0; i < ZT_FALLBACK_FREE; i++) {
        const zt_real v = zt_dot(zt_fallback_free_root[i], gap, ZT_FALLBACK_FREE);
        *(i < ZT_NT ? &rest : &first) += v * v;
    }
    for (int k = 0; k < ZT_FALLBACK_HORIZON; k++) {
        for (int j = 0; j < ZT_NU; j++) {
            gap[j] = nearest->offsets[k][j] - centre->offsets[k][j];
        }
        for (int j = 0; j < ZT_NU; j++) {
            const zt_real v = zt_dot(zt_fallback_root[j], gap, ZT_NU);
            rest += v * v;
        }
    }
    return (first + rest) * (first + rest) <= 4 * ZT_HIGHEST_REST * rest;
}

/* Makes the current plan, which has the wish for its first input, the nearest valid one. Returns 0,
 * and changes nothing, if none is found. A search that runs out of budget goes on at the next step. */
ZT_INLINE int zt_find_fallback(zt_controller *controller, zt_budget *budget, zt_real *user_u)
{
    zt_fallback *qp = &controller->filter.qp;
    zt_fallback_plan *centre = &controller->filter.plan, nearest, unchanged;
    const zt_fallback_extra extra = {(const zt_real *)&centre->offsets};
    zt_real other_u[ZT_NU];
    const zt_outcome outcome = zt_fallback_solve(qp, centre->states[0], &extra, budget, &nearest);
    if (outcome != ZT_SOLVED) {
        if (outcome == ZT_INFEASIBLE) {
            zt_fallback_reset(qp);
        }
        return 0;
    }
    if (zt_may_pass(centre, &nearest)) {
        zt_fallback_restart(qp, ZT_FEWER_LIMITS);
        qp->highest_cost = ZT_HIGHEST_REST;
        const int passes =
            zt_fallback_solve(qp, centre->states[0], &extra, budget, &unchanged) == ZT_SOLVED;
        zt_fallback_reset(qp);
        zt_copy(unchanged.states[0] + ZT_AT_INPUT, centre->states[0] + ZT_AT_INPUT, ZT_NU);
        if (passes && zt_guard(&unchanged, 0)) {
            *centre = unchanged;
            return 1;
        }
    }
    zt_limit_input(controller, nearest.states[0] + ZT_AT_INPUT, other_u);
    if (!zt_guard(&nearest, 0)) {
        return 0;
    }
    *centre = nearest;
    zt_copy(user_u, other_u, ZT_NU);
    return 1;
}

ZT_OUT_OF_LINE zt_status zt_fall_back(zt_controller *controller, const zt_sample *sample,
                                      zt_budget *budget, zt_real *u, zt_real *user_u)
{
    zt_fallback_plan *plan = &controller->filter.plan;
    zt_real *first_input = plan->states[0] + ZT_AT_INPUT, next[ZT_NU];
    zt_status status = ZT_MACRO(OPTIMAL);
    zt_shift(plan, controller->plan_kind, sample, next);
    zt_copy(first_input, u, ZT_NU);
    if (!zt_guard(plan, 0) && !zt_find_fallback(controller, budget, user_u)) {
        const int follows_on = !sample->is_surprise && controller->was_known;
        zt_copy(first_input, next, ZT_NU);
        zt_limit_input(controller, first_input, user_u);
        const int is_valid = controller->plan_kind >= ZT_ZERO_PLAN && zt_guard(plan, follows_on);
        status = is_valid ? ZT_MACRO(SHIFTED) : ZT_MACRO(UNCERTIFIED);
    }
    zt_copy(u, first_input, ZT_NU);
    controller->plan_kind = ZT_STORED_PLAN;
    return status;
}

/* Takes a wish that has been cut, both scaled and in the user's units, and makes it the input to
 * apply. Without a valid plan it returns UNCERTIFIED, and the input is of no use. */
ZT_INLINE zt_status zt_filter(zt_controller *controller, const zt_sample *sample, zt_budget *budget,
                              zt_real *u, zt_real *user_u)
{
    if (controller->plan_kind == ZT_NO_PLAN) {
        zt_fallback_reset(&controller->filter.qp);
    }
    controller->monitor.has_settled = 0;
    if (!sample->d_in_range || controller->monitor.zone == ZT_MACRO(ZONE_OUTSIDE)) {
        return ZT_MACRO(UNCERTIFIED);
    }
    if (!zt_needs_no_plan(sample, u)) {
        return zt_fall_back(controller, sample, budget, u, user_u);
    }
    zt_copy(ZT_LAST_THETA(controller), sample->x + ZT_NZ, ZT_NT);
    controller->plan_kind = ZT_ZERO_PLAN;
    controller->monitor.has_settled = sample->is_known;
    return ZT_MACRO(OPTIMAL);
}
