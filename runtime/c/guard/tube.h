/* What a tube implements: the growing one in this folder, and the rigid one in rigid/. */

/* The only judge of a plan. It derives the rest of it from its offsets and the free part of
 * states[0], and returns 1 only if it meets every constraint for the state x. */
static int zt_guard(zt_plan *plan, const zt_real *x);

/* Makes the cheaper valid one of the solver's plan and the last, shifted, the current plan. */
ZT_INLINE zt_status zt_choose_plan(zt_controller *controller, zt_sample *sample);

/* Whether the last plan alone shows that x is free. */
ZT_INLINE int zt_is_tracked(zt_controller *controller, const zt_real *x);

/* Notes that the plan is the zero plan of the settled state x. */
ZT_INLINE void zt_settle(zt_plan *plan, const zt_real *x);

/* Moves x on to a stage of the stored or the zero plan, from the one before, or at first from 0. */
ZT_INLINE void zt_nominal_state(const zt_plan *plan, int is_stored, int stage, zt_real *x);

/* A state's zone is that at the target's theta. */
#define zt_place_theta(x) ((void)0)

/* A new plan may cost this share more than the shifted one, which rounding can account for. */
#define ZT_COST_TOLERANCE ZT_REAL(ZT_SINGLE ? 1e-4 : 1e-7)

ZT_INLINE zt_plan *zt_current_plan(zt_controller *controller)
{
    return &controller->plans[controller->current];
}

ZT_INLINE zt_status zt_adopt_candidate(zt_controller *controller, zt_outcome outcome)
{
    controller->current = !controller->current;
    return outcome == ZT_SOLVED ? ZT_MACRO(OPTIMAL) : ZT_MACRO(FEASIBLE);
}
