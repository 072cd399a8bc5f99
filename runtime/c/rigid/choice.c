/* The rest of guard/tube.h for a rigid tube. The zero plan's states are all zero. */
ZT_INLINE int zt_is_tracked(zt_controller *controller, const zt_real *x)
{
    return controller->plan_kind == ZT_STORED_PLAN &&
           zt_in_tube(x, zt_current_plan(controller)->states[1]);
}

ZT_INLINE void zt_settle(zt_plan *plan, const zt_real *x)
{
    (void)plan, (void)x;
}

ZT_INLINE void zt_nominal_state(const zt_plan *plan, int is_stored, int stage, zt_real *x)
{
    if (is_stored) {
        zt_copy(x, plan->states[stage], ZT_NS);
    }
}

ZT_INLINE zt_status zt_choose_plan(zt_controller *controller, zt_sample *sample)
{
    zt_plan *shifted = sample->tracked ? zt_current_plan(controller) : NULL;
    zt_plan *candidate = &controller->plans[!controller->current];
    zt_budget budget = {controller->max_iterations, controller->is_late, controller->context};
    zt_real highest_cost = ZT_HUGE;
    if (shifted) {
        const zt_real tolerance = ZT_COST_TOLERANCE * shifted->cost;
        zt_shift(shifted);
        highest_cost = shifted->cost + tolerance;
    }
    if (!zt_is_late(&budget)) {
        const zt_outcome outcome =
            zt_solve(&controller->workspace, sample->x, shifted, &budget, candidate);
        sample->has_lead = outcome == ZT_UNFINISHED;
        if ((outcome == ZT_SOLVED || outcome == ZT_STOPPED) && !(shifted && zt_is_late(&budget)) &&
            zt_guard(candidate, sample->x) && (!shifted || candidate->cost <= highest_cost)) {
            return zt_adopt_candidate(controller, outcome);
        }
    }
    if (!shifted) {
        return ZT_MACRO(UNCERTIFIED);
    }
    /* Shift after shift, the cost's rounding error would outgrow the cost. */
    *candidate = *shifted;
    zt_roll_out(candidate);
    shifted->cost = candidate->cost;
    return ZT_MACRO(SHIFTED);
}
