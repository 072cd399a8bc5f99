/* One step: estimate, aim, monitor, solve, guard, and apply the control law u = K x + c[0] + F d. */

/* The benchmark sets this to time another library's solver, which a settled step would skip. */
#ifndef ZT_ALWAYS_SOLVE
#define ZT_ALWAYS_SOLVE 0
#endif

ZT_TABLE zt_real zt_safe_input[ZT_NU] = ZT_MACRO(SAFE_INPUT);

/* Writes the input, and notes what the next step needs. A plan steers just as well before the
 * warm-up has ended, or in a best-effort design, but it proves nothing. */
ZT_INLINE zt_status zt_apply(zt_controller *controller, const zt_sample *sample, zt_status status,
                             zt_real *u, zt_real *user_u)
{
    zt_limit_input(controller, u, user_u);
    zt_note_input(controller, user_u);
    zt_predict(&controller->past, sample, u, controller->monitor.zone != ZT_MACRO(ZONE_OUTSIDE));
    if (ZT_WARMS_UP) {
        controller->was_known = sample->is_known;
    }
    return ZT_MACRO(CERTIFIED) && (!ZT_WARMS_UP || sample->is_known) ? status
                                                                     : ZT_MACRO(UNCERTIFIED);
}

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
    return zt_apply(controller, sample, status, u, user_u);
}

static void zt_drop_plan(zt_controller *controller)
{
    memset(&controller->monitor, 0, sizeof controller->monitor);
    controller->monitor.zone = ZT_MACRO(ZONE_OUTSIDE);
    controller->plan_kind = ZT_NO_PLAN;
    zt_solver_reset(&controller->workspace);
}

ZT_INLINE void zt_take_input(zt_controller *controller, zt_view user_u, zt_real *u)
{
    zt_real copy[ZT_NU];
    zt_copy(copy, user_u, ZT_NU);
    zt_note_input(controller, copy);
    for (int j = 0; j < ZT_NU; j++) {
        u[j] = zt_scale_input(copy[j], j);
    }
}

ZT_OUT_OF_LINE zt_status zt_blind_step(zt_controller *controller, const zt_real *d, zt_real *user_u)
{
    zt_sample sample;
    zt_real u[ZT_NU];
    zt_read_disturbances(d, &sample);
    zt_take_input(controller, zt_safe_input, u);
    zt_coast(&controller->past, &sample, u);
    zt_drop_plan(controller);
    zt_copy(user_u, zt_safe_input, ZT_NU);
    return ZT_MACRO(BAD_INPUT);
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
    return zt_apply(controller, &sample, ZT_MACRO(OPTIMAL), feedback, u);
}

static void zt_start_over(zt_controller *controller, zt_view last_input, long warm_up)
{
    zt_real u[ZT_NU];
    zt_take_input(controller, last_input, u);
    zt_forget(&controller->past, u, warm_up);
    zt_drop_plan(controller);
}

void ZT_API(reset)(zt_controller *controller)
{
    zt_start_over(controller, zt_safe_input, ZT_MEMORY_WARM_UP);
    zt_forget_offset(controller);
}

int ZT_API(reset_after)(zt_controller *controller, const zt_real *u)
{
    if (!zt_are_finite(u, ZT_NU) ||
        !zt_in_box(u, zt_given_input_lower, zt_given_input_upper, ZT_NU)) {
        return 0;
    }
    zt_start_over(controller, u, ZT_MEMORY_WARM_UP);
    return 1;
}

int ZT_API(reset_from)(zt_controller *controller, const zt_real *u)
{
    if (!ZT_API(reset_after)(controller, u)) {
        return 0;
    }
    zt_doubt(&controller->past, ZT_HELD_WARM_UP);
    zt_forget_offset(controller);
    return 1;
}

void ZT_API(init)(zt_controller *controller)
{
    memset(controller, 0, sizeof *controller);
    controller->max_iterations = ZT_MACRO(MAX_ITERATIONS);
    controller->was_known = 1;
    ZT_API(set_deadline)(controller, NULL, NULL);
    zt_take_first_setpoints(controller);
    zt_solver_init(&controller->workspace);
    ZT_API(reset)(controller);
}

void ZT_API(release)(zt_controller *controller)
{
    zt_solver_release(&controller->workspace);
}

unsigned ZT_API(alarms)(const zt_controller *controller)
{
    return controller->monitor.alarms;
}

zt_zone ZT_API(last_zone)(const zt_controller *controller)
{
    return controller->monitor.zone;
}

void ZT_API(set_max_iterations)(zt_controller *controller, int iterations)
{
    controller->max_iterations = iterations;
}

void ZT_API(set_deadline)(zt_controller *controller, int (*is_late)(void *context), void *context)
{
    controller->is_late = is_late;
    controller->context = context;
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
        for (int i = 0; i < ZT_NX; i++) {
            *states++ = zt_state_reference[i] + x[i] / zt_state_inverse_scale[i];
        }
        if (k < ZT_HORIZON) {
            zt_plan_input(x, stored ? plan->offsets[k] : NULL, inputs);
            for (int j = 0; j < ZT_NU; j++, inputs++) {
                *inputs = zt_user_input(*inputs, j);
            }
        }
    }
    return 1;
}
