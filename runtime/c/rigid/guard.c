/* The guard of a rigid tube. The tables' bounds are already moved inward by the rounding error of
 * these tests, so a plan that passes meets its constraints exactly. */

/* Whether x lies in the tube around a nominal state. */
ZT_INLINE int zt_in_tube(const zt_real *x, const zt_real *nominal)
{
    zt_real error[ZT_NS];
    for (int i = 0; i < ZT_NS; i++) {
        error[i] = x[i] - nominal[i];
    }
    return zt_in_slabs(zt_tube, error);
}

ZT_INLINE zt_real zt_stage_cost(const zt_real *x, const zt_real *u)
{
    zt_real cost = zt_state_weight[0] * x[0] * x[0];
    for (int i = 1; i < ZT_NS; i++) {
        cost += zt_state_weight[i] * x[i] * x[i];
    }
    for (int j = 0; j < ZT_NU; j++) {
        const zt_real size = zt_abs(u[j]);
        cost += (zt_input_weight[j] * size + zt_absolute_weight[j]) * size;
    }
    for (int row = 0; row < ZT_NR; row++) {
        const zt_real value = zt_design_row(row, x, u);
        cost += zt_row_weight[row] * value * value;
    }
    return cost;
}

ZT_INLINE zt_real zt_terminal_cost(const zt_real *x)
{
    zt_real weighted[ZT_NS];
    for (int i = 0; i < ZT_NS; i++) {
        weighted[i] = zt_dot(zt_terminal_weight[i], x, ZT_NS);
    }
    return zt_dot(weighted, x, ZT_NS);
}

/* Fills in the plan's later states, its tail and its cost from states[0] and the offsets.
 * Returns 1 if its states, inputs and rows are within the tightened limits. */
static int zt_roll_out(zt_plan *plan)
{
    zt_real cost = 0;
    int within = 1;
    for (int k = 0; k < ZT_HORIZON; k++) {
        const zt_real *x = plan->states[k];
        zt_real u[ZT_NU];
        zt_plan_input(x, plan->offsets[k], u);
        if (!zt_in_box(u, zt_input_lower, zt_input_upper, ZT_NU) ||
            (k > 0 && !zt_in_box(x, zt_state_lower, zt_state_upper, ZT_NS))) {
            within = 0;
        }
        for (int row = 0; row < ZT_NR; row++) {
            const zt_real value = zt_design_row(row, x, u);
            const int at = ZT_NS + k * ZT_QP_STAGE + ZT_NU + row;
            within &= zt_in_box(&value, zt_qp_lower[ZT_PLAN_LIMITS] + at,
                                zt_qp_upper[ZT_PLAN_LIMITS] + at, 1);
        }
        cost += zt_stage_cost(x, u);
        zt_advance(x, plan->offsets[k], plan->states[k + 1]);
    }
    plan->cost = cost + zt_terminal_cost(plan->states[ZT_HORIZON]);
    for (int k = ZT_HORIZON + 1; k < ZT_PLAN_STATES; k++) {
        zt_advance(plan->states[k - 1], NULL, plan->states[k]);
    }
    return within;
}

static int zt_guard(zt_plan *plan, const zt_real *x)
{
    if (!zt_roll_out(plan) || !zt_is_finite(&plan->cost) || !zt_in_tube(x, plan->states[0]) ||
        !zt_in_slabs(zt_qp_terminal, plan->states[ZT_HORIZON])) {
        return 0;
    }
    return zt_plan_is_free(plan);
}

/* Moves a checked plan on one step. The terminal set keeps it within every constraint but the
 * tube's. Its cost is updated, with the rounding error of the cost before. */
static void zt_shift(zt_plan *plan)
{
    const zt_real *end = plan->states[ZT_HORIZON];
    zt_real first_input[ZT_NU], last_input[ZT_NU];
    zt_plan_input(plan->states[0], plan->offsets[0], first_input);
    zt_plan_input(end, NULL, last_input);
    plan->cost += zt_stage_cost(end, last_input) - zt_terminal_cost(end) -
                  zt_stage_cost(plan->states[0], first_input);

    zt_real *last = plan->states[ZT_PLAN_STATES - 1];
    memmove(plan->states, plan->states + 1, sizeof plan->states - sizeof plan->states[0]);
    zt_advance(last, NULL, last);
    memmove(plan->offsets, plan->offsets + 1, sizeof plan->offsets - sizeof plan->offsets[0]);
    memset(plan->offsets[ZT_HORIZON - 1], 0, sizeof plan->offsets[0]);
#if ZT_FACTORS
    memmove(plan->factors, plan->factors + 1, sizeof plan->factors - sizeof plan->factors[0]);
    zt_copy(plan->factors[ZT_PLAN_STATES - 1], zt_reference_factors, ZT_FACTORS);
#endif
    plan->cost += zt_terminal_cost(end);
}
