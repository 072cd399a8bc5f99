/* The planner: ordinary MPC, whose first input is a wish. No limit rests on it. */

/* The planner's problem by the kernel. If its soft rows cannot all be met, it has none. */
static zt_outcome zt_solve_natively(zt_qp *qp, const zt_real *x, const zt_plan *centre,
                                    zt_budget *budget, zt_plan *plan)
{
    const zt_qp_extra extra = {centre ? (const zt_real *)&centre->offsets : NULL};
    return zt_qp_solve_or_relax(qp, x, centre ? &extra : NULL, budget, plan);
}

ZT_INLINE void zt_planned_input(const zt_real *x, const zt_real *offset, zt_real *u)
{
    for (int j = 0; j < ZT_NU; j++) {
        u[j] = zt_dot(zt_planner_gain[j], x, ZT_KNOWN) + offset[j];
    }
}

/* Writes the wish in the user's units. Returns 0 if a setpoint is out of reach.
 *
 * An input pays for leaving a limit at which the target holds it, which moves the offsets' centre. */
static int zt_plan_ahead(zt_controller *controller, zt_budget *budget, zt_real *wish)
{
    zt_planner *planner = &controller->planner;
    const int reaches = zt_aim(planner, budget);
    zt_plan centre;
    int is_pulled = 0;
    for (int j = 0; j < ZT_NU; j++) {
        is_pulled |= planner->pull[j] != 0;
    }
    for (int k = 0; is_pulled && k < ZT_HORIZON; k++) {
        for (int j = 0; j < ZT_NU; j++) {
            centre.offsets[k][j] = zt_dot(zt_centre_by_pull[k][j], planner->pull, ZT_NU);
        }
    }
    zt_solve(&controller->workspace, planner->x, is_pulled ? &centre : NULL, budget, &planner->plan);
    zt_planned_input(planner->x, planner->plan.offsets[0], wish);
    for (int j = 0; j < ZT_NU; j++) {
        wish[j] = zt_input_reference[j] + zt_input_scale[j] * wish[j];
    }
    return reaches;
}

int ZT_API(get_plan)(const zt_controller *controller, zt_real *states, zt_real *inputs)
{
    const zt_plan *plan = &controller->planner.plan;
    zt_real x[ZT_KNOWN];
    if (controller->plan_kind == ZT_NO_PLAN || !controller->planner.shows_plan) {
        return 0;
    }
    zt_copy(x, plan->states[0], ZT_KNOWN);
    for (int k = 0; k < ZT_HORIZON; k++) {
        states = zt_put_states(x, states);
        zt_planned_input(x, plan->offsets[k], inputs);
        zt_foresee(x, inputs);
        for (int j = 0; j < ZT_NU; j++, inputs++) {
            *inputs = zt_user_input(*inputs, j);
        }
    }
    zt_put_states(x, states);
    return 1;
}
