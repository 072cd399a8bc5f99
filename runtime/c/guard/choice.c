/* The rest of guard/tube.h for a growing tube. A plan starts at z, but has a theta of its own. */
ZT_INLINE int zt_is_tracked(zt_controller *controller, const zt_real *x)
{
    (void)controller, (void)x;
    return 0;
}

ZT_INLINE void zt_settle(zt_plan *plan, const zt_real *x)
{
    zt_copy(plan->states[0], x, ZT_NS);
}

ZT_INLINE void zt_nominal_state(const zt_plan *plan, int is_stored, int stage, zt_real *x)
{
    if (stage == 0) {
        zt_copy(x, plan->states[0], ZT_NS);
    } else {
        zt_advance(x, is_stored ? plan->offsets[stage - 1] : NULL, x);
    }
}

/* The shifted plan is made only when it is needed, as its cost is known beforehand. */
ZT_INLINE zt_status zt_choose_plan(zt_controller *controller, zt_sample *sample)
{
    zt_plan *last = zt_current_plan(controller);
    zt_plan *candidate = &controller->plans[!controller->current];
    zt_budget budget = {controller->max_iterations, controller->is_late, controller->context};
    const int has_last = controller->plan_kind >= ZT_ZERO_PLAN;
    const int follows_on = has_last && !sample->is_surprise;
    zt_outcome outcome = ZT_FAILED;
    if (controller->plan_kind == ZT_ZERO_PLAN) {
        memset(last->offsets, 0, sizeof last->offsets);
        last->cost = last->later_cost = 0;
    }
    if (!zt_is_late(&budget)) {
        outcome = zt_solve(&controller->workspace, sample->x, follows_on ? last : NULL, &budget,
                           candidate);
    }
    const int is_valid =
        (outcome == ZT_SOLVED || outcome == ZT_STOPPED) && zt_guard(candidate, sample->x);
    if (is_valid ? follows_on : has_last) {
        const zt_real cost = zt_shifted_cost(last, sample->x);
        if (!is_valid || !(candidate->cost <= cost + ZT_COST_TOLERANCE * (cost + last->cost))) {
            zt_shift(last);
            if (follows_on && controller->was_known ? zt_guard_leniently(last, sample->x)
                                                    : zt_guard(last, sample->x)) {
                return ZT_MACRO(SHIFTED);
            }
        }
    }
    return is_valid ? zt_adopt_candidate(controller, outcome) : ZT_MACRO(UNCERTIFIED);
}
