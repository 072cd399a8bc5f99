/* One step of a design with no planner, whose one plan both steers and proves: estimate, aim,
 * monitor, solve, guard, and apply the control law u = K x + c[0] + F d. */

/* The benchmark sets this to time another library's solver, which a settled step would skip. */
#ifndef ZT_ALWAYS_SOLVE
#define ZT_ALWAYS_SOLVE 0
#endif

ZT_INLINE void zt_watch(zt_controller *controller, const zt_sample *sample)
{
    zt_observe(&controller->monitor, sample, zt_current_plan(controller)->states[0] + ZT_NZ);
}

static void zt_recovery_input(zt_controller *controller, const zt_sample *sample, zt_real *u)
{
    zt_budget budget = {ZT_MACRO(RECOVERY_ITERATIONS), controller->is_late, controller->context};
    zt_recover(&controller->workspace.qp, sample->x, &budget, controller->plans, u);
    zt_feed_forward(sample, u);
    zt_keep_constraints(controller, sample, u);
}

/* The step for any state but a settled one. While the search for a first plan may use up the
 * sample, recovery comes before it. */
ZT_OUT_OF_LINE zt_status zt_plan_step(zt_controller *controller, zt_sample *sample, zt_real *user_u)
{
    const int recovers_first = controller->plan_kind == ZT_RECOVERING && controller->is_late;
    zt_status status = ZT_MACRO(UNCERTIFIED);
    zt_real u[ZT_NU];
    sample->tracked = zt_is_tracked(controller, sample->x);
    sample->has_lead = 0;
    zt_watch(controller, sample);
    if (recovers_first) {
        zt_recovery_input(controller, sample, u);
    }
    if (sample->d_in_range && controller->monitor.zone != ZT_MACRO(ZONE_OUTSIDE)) {
        status = zt_choose_plan(controller, sample);
    }
    if (status != ZT_MACRO(UNCERTIFIED)) {
        const zt_plan *plan = zt_current_plan(controller);
        controller->plan_kind = ZT_STORED_PLAN;
        zt_copy(sample->x + ZT_NZ, plan->states[0] + ZT_NZ, ZT_NT); /* the plan's own theta */
        zt_plan_input(sample->x, plan->offsets[0], u);
        zt_feed_forward(sample, u);
    } else {
        controller->plan_kind = ZT_RECOVERING;
        if (ZT_NONCONVEX && sample->has_lead) {
            zt_plan_input(sample->x, controller->plans[!controller->current].offsets[0], u);
            zt_feed_forward(sample, u);
            zt_keep_constraints(controller, sample, u);
        } else if (!recovers_first) {
            zt_recovery_input(controller, sample, u);
        }
    }
    zt_limit_input(controller, u, user_u);
    return zt_apply(controller, sample, status, u, user_u);
}

zt_status ZT_API(step)(zt_controller *controller, const zt_real *x, const zt_real *d, zt_real *u)
{
    zt_sample sample;
    if (!zt_are_finite(x, ZT_NY) || !zt_read_disturbances(d, &sample)) {
        return zt_blind_step(controller, d, u);
    }
    zt_estimate(&controller->past, x, &sample);
    zt_follow(controller, &sample);
    zt_test_settled(&controller->monitor, &sample);
    if (!sample.settled || !sample.d_in_range || ZT_ALWAYS_SOLVE) {
        zt_sample unsettled = sample; /* a copy, so that `sample` can stay in registers */
        return zt_plan_step(controller, &unsettled, u);
    }
    /* The zero plan is valid and costs nothing. */
    zt_real feedback[ZT_NU];
    zt_watch(controller, &sample);
    controller->plan_kind = ZT_ZERO_PLAN;
    zt_settle(zt_current_plan(controller), sample.x);
    zt_plan_input(sample.x, NULL, feedback);
    zt_feed_forward(&sample, feedback);
    zt_limit_input(controller, feedback, u);
    return zt_apply(controller, &sample, ZT_MACRO(OPTIMAL), feedback, u);
}

unsigned ZT_API(flags)(const zt_controller *controller)
{
    (void)controller;
    return 0;
}

int ZT_API(get_plan)(const zt_controller *controller, zt_real *states, zt_real *inputs)
{
    const zt_plan *plan = &controller->plans[controller->current];
    const int stored = controller->plan_kind == ZT_STORED_PLAN;
    zt_real x[ZT_NS] = {0};
    if (!ZT_MACRO(CERTIFIED) || controller->plan_kind < ZT_ZERO_PLAN || !controller->was_known) {
        return 0;
    }
    for (int k = 0; k <= ZT_HORIZON; k++) {
        zt_nominal_state(plan, stored, k, x);
        states = zt_put_states(x, states);
        if (k < ZT_HORIZON) {
            zt_plan_input(x, stored ? plan->offsets[k] : NULL, inputs);
            for (int j = 0; j < ZT_NU; j++, inputs++) {
                *inputs = zt_user_input(*inputs, j);
            }
        }
    }
    return 1;
}
