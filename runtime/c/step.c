/* One step: estimate, monitor, plan a wish unless the caller has one, filter it, and apply it. */

/* Cuts a wish to the inputs' limits and rates, and scales it. A NaN stands for the safe input. */
ZT_INLINE void zt_cut_wish(const zt_controller *controller, const zt_real *wish, zt_real *u,
                           zt_real *user_u)
{
    for (int j = 0; j < ZT_NU; j++) {
        user_u[j] = zt_cut_input(controller, zt_is_nan(wish + j) ? zt_safe_input[j] : wish[j], j);
        u[j] = zt_scale_input(user_u[j], j);
    }
}

/* Likewise, for a wish that no plan stands behind. It keeps the user's constraints if it can. */
static void zt_follow_wish(const zt_controller *controller, const zt_sample *sample,
                           const zt_real *wish, zt_real *u, zt_real *user_u)
{
    int keeps = 1;
    zt_cut_wish(controller, wish, u, user_u);
    for (int index = 0; index < ZT_INPUT_CONSTRAINTS; index++) {
        const zt_real value = zt_design_row(zt_constraint_rows[index], sample->x, u);
        keeps &= zt_in_box(&value, zt_constraint_lower + index, zt_constraint_upper + index, 1);
    }
    if (!keeps) {
        zt_keep_constraints(controller, sample, u);
        zt_limit_input(controller, u, user_u);
    }
}

ZT_INLINE void zt_compare(zt_controller *controller, const zt_real *wish, const zt_real *user_u)
{
    for (int j = 0; j < ZT_NU; j++) {
        if (zt_is_nan(wish + j) || user_u[j] != wish[j]) {
            controller->monitor.flags |= ZT_MACRO(FLAG_OVERRIDDEN);
        }
    }
}

/* Returns 0 if a measurement is missing or not finite. */
static int zt_take_sample(zt_controller *controller, const zt_real *x, const zt_real *d,
                          zt_sample *sample)
{
    if (!zt_are_finite(x, ZT_NY) || !zt_read_disturbances(d, sample)) {
        return 0;
    }
    zt_estimate(&controller->past, x, sample);
    zt_correct(&controller->planner, controller->plan_kind != ZT_NO_PLAN, x, sample);
    zt_place_theta(sample->x);
    zt_test_settled(&controller->monitor, sample);
    zt_observe(&controller->monitor, sample, ZT_LAST_THETA(controller));
    controller->monitor.flags = 0;
    return 1;
}

static zt_status zt_finish(zt_controller *controller, const zt_sample *sample, zt_status status,
                           const zt_real *u, const zt_real *user_u)
{
    if (status == ZT_MACRO(UNCERTIFIED)) {
        controller->plan_kind = ZT_RECOVERING;
    }
    zt_foresee(controller->planner.x, u);
    return zt_apply(controller, sample, status, u, user_u);
}

/* The planner may spend half of the iterations, so that the filter is sure of the rest. */
zt_status ZT_API(step)(zt_controller *controller, const zt_real *x, const zt_real *d,
                       zt_real *user_u)
{
    const int cap = controller->max_iterations, kept = ZT_MACRO(CERTIFIED) ? cap - cap / 2 : 0;
    zt_budget budget = {cap - kept, controller->is_late, controller->context};
    zt_real wish[ZT_NU], u[ZT_NU];
    zt_sample sample;
    if (!zt_take_sample(controller, x, d, &sample)) {
        return zt_blind_step(controller, d, user_u);
    }
    if (!zt_plan_ahead(controller, &budget, wish)) {
        controller->monitor.flags |= ZT_MACRO(FLAG_UNREACHABLE);
    }
    budget.iterations += kept;
    zt_cut_wish(controller, wish, u, user_u);
    zt_copy(wish, user_u, ZT_NU);
    zt_status status = zt_filter(controller, &sample, &budget, u, user_u);
    if (status == ZT_MACRO(UNCERTIFIED)) {
        zt_follow_wish(controller, &sample, wish, u, user_u);
    }
    zt_compare(controller, wish, user_u);
    status = zt_finish(controller, &sample, status, u, user_u);
    controller->planner.shows_plan = status != ZT_MACRO(UNCERTIFIED);
    return status;
}

/* Where a certified design finds no plan, the planner has the better chance of leading back to one. */
zt_status ZT_API(filter)(zt_controller *controller, const zt_real *x, const zt_real *d,
                         const zt_real *callers_wish, zt_real *user_u)
{
    zt_budget budget = {controller->max_iterations, controller->is_late, controller->context};
    zt_real wish[ZT_NU], planned[ZT_NU], u[ZT_NU];
    zt_status status;
    zt_sample sample;
    for (int j = 0; j < ZT_NU; j++) {
        planned[j] = wish[j] = callers_wish ? callers_wish[j] : ZT_REAL(NAN);
    }
    if (!zt_take_sample(controller, x, d, &sample)) {
        status = zt_blind_step(controller, d, user_u);
    } else {
        zt_cut_wish(controller, wish, u, user_u);
        status = zt_filter(controller, &sample, &budget, u, user_u);
        if (status == ZT_MACRO(UNCERTIFIED)) {
            if (ZT_MACRO(CERTIFIED)) {
                zt_plan_ahead(controller, &budget, planned);
            }
            zt_follow_wish(controller, &sample, planned, u, user_u);
        }
        status = zt_finish(controller, &sample, status, u, user_u);
    }
    zt_compare(controller, wish, user_u);
    controller->planner.shows_plan = 0;
    return status;
}

unsigned ZT_API(flags)(const zt_controller *controller)
{
    return controller->monitor.flags;
}
