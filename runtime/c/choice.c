/* The choice between the solver's plan and the last one, shifted: the cheaper that is valid. */
#include "guard.h"
#include "sample.h"
#include "solver.h"

/* A new plan may cost this share more than the shifted one, which rounding can account for. */
#define ZT_COST_TOLERANCE ZT_REAL(ZT_SINGLE ? 1e-4 : 1e-7)

/* What the last step had: nothing since a reset, a recovery input, or a plan. */
enum { ZT_NO_PLAN, ZT_RECOVERING, ZT_ZERO_PLAN, ZT_STORED_PLAN };

ZT_INLINE zt_plan *zt_current_plan(zt_controller *controller)
{
    return &controller->plans[controller->current];
}

ZT_INLINE zt_status zt_adopt_candidate(zt_controller *controller, zt_outcome outcome)
{
    controller->current = !controller->current;
    return outcome == ZT_SOLVED ? ZT_MACRO(OPTIMAL) : ZT_MACRO(FEASIBLE);
}

#if ZT_GROWING

/* The shifted plan is made only when it is needed, as its cost is known beforehand. */
ZT_INLINE zt_status zt_choose_plan(zt_controller *controller, const zt_sample *sample)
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

#else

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

#endif
