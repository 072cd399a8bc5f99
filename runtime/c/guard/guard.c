/* The guard of a growing tube. A plan starts at the state, so it holds no path of its own.
 *
 * Why the promise survives rounding. Call a plan valid if its exact path, from the state as the step
 * computed it, keeps the exact bounds of each stage. The design pays for every other rounding, so a
 * valid plan is valid again once it is shifted. Let e bound the error of the computed path.
 *
 * - A new plan must keep the bounds by e. If it passes, it is valid.
 * - A shifted plan may touch a bound, and so fail that test. It may miss by e, and by what the
 *   design's stored bounds lack of the exact ones. If it is valid, it passes.
 *
 * So the lenient test proves nothing, and does not have to: by induction from the last strict test,
 * the plan is valid for as long as the plant keeps the design's assumptions. It is there for a plant
 * that does not. Once a step has seen that, or was not certified, only the strict test counts.
 *
 * e assumes bounded offsets. They are, stage by stage, in any plan that passes: each is its stage's
 * input less the feedback, both of which the test has bounded.
 */

/* The squared distance of the plan's steady state from the target. */
ZT_INLINE zt_real zt_steady_cost(const zt_plan *plan, const zt_real *x)
{
    zt_real gap[ZT_NT + !ZT_NT], weighted[ZT_NT + !ZT_NT];
    for (int i = 0; i < ZT_NT; i++) {
        gap[i] = plan->states[0][ZT_NZ + i] - x[ZT_NZ + i];
    }
    for (int i = 0; i < ZT_NT; i++) {
        weighted[i] = zt_dot(zt_qp_free_root[i], gap, ZT_NT);
    }
    return ZT_NT ? zt_dot(weighted, weighted, ZT_NT) : 0;
}

ZT_INLINE zt_real zt_offset_cost(const zt_real *offset)
{
    zt_real weighted[ZT_NU];
    for (int j = 0; j < ZT_NU; j++) {
        weighted[j] = zt_dot(zt_qp_root[j] + j, offset + j, ZT_NU - j);
    }
    return zt_dot(weighted, weighted, ZT_NU);
}

ZT_INLINE int zt_judge(zt_plan *plan, const zt_real *x, zt_view lower, zt_view upper,
                       zt_slabs terminal)
{
    zt_real path[ZT_QP_PATH_ROOM], later = 0;
    zt_copy(plan->states[0], x, ZT_NZ);
    for (int k = 1; k < ZT_QP_HORIZON; k++) {
        later += zt_offset_cost(plan->offsets[k]);
    }
    plan->later_cost = later;
    plan->cost = zt_steady_cost(plan, x) + zt_offset_cost(plan->offsets[0]) + later;
    if (!zt_is_finite(&plan->cost)) {
        return 0;
    }
    zt_qp_trace(plan->states[0], (const zt_real *)&plan->offsets, path);
    for (int row = 0; row < ZT_QP_PATH; row += ZT_LANES) {
        if (!zt_in_lanes(zt_load(path + row), lower + row, upper + row)) {
            return 0;
        }
    }
    return zt_in_slabs(terminal, path + ZT_QP_PATH - ZT_NZ);
}

static int zt_guard(zt_plan *plan, const zt_real *x)
{
    return zt_judge(plan, x, zt_qp_lower[ZT_PLAN_LIMITS], zt_qp_upper[ZT_PLAN_LIMITS],
                    zt_qp_terminal);
}

/* Likewise, but a plan may miss a bound by the rounding error of the test. */
static int zt_guard_leniently(zt_plan *plan, const zt_real *x)
{
    return zt_judge(plan, x, zt_lenient_lower, zt_lenient_upper, zt_lenient_terminal);
}

/* What a checked plan will cost once it is shifted, if the state and the target are then x. */
ZT_INLINE zt_real zt_shifted_cost(const zt_plan *plan, const zt_real *x)
{
    return plan->later_cost + zt_steady_cost(plan, x);
}

/* Moves the offsets on one step. The guard has to see the plan again. */
static void zt_shift(zt_plan *plan)
{
    memmove(plan->offsets, plan->offsets + 1, sizeof plan->offsets - sizeof plan->offsets[0]);
    memset(plan->offsets[ZT_QP_HORIZON - 1], 0, sizeof plan->offsets[0]);
}
