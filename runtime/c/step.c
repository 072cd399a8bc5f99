/* One step: monitor, solve, guard, and apply the control law u = K x + c[0] + F d. */
#include "guard.h"
#include "monitor.h"
#include "recovery.h"
#include "solver.h"

/* A new plan may cost this share more than the shifted one, which rounding can account for. */
#define ZT_COST_TOLERANCE ZT_REAL(ZT_SINGLE ? 1e-4 : 1e-7)

/* The benchmark sets this to time another library's solver, which a settled step would skip. */
#ifndef ZT_ALWAYS_SOLVE
#define ZT_ALWAYS_SOLVE 0
#endif

enum { ZT_NO_PLAN, ZT_ZERO_PLAN, ZT_STORED_PLAN };

/* Returns 0 if a disturbance is missing or not finite. */
ZT_INLINE int zt_read_disturbances(const zt_real *user_d, zt_sample *sample)
{
    sample->d_in_range = 1;
#if ZT_ND
    for (int i = 0; i < ZT_ND; i++) {
        if (!user_d || !isfinite(user_d[i])) {
            return 0;
        }
        const zt_real d =
            zt_clamp(user_d[i], zt_user_disturbance_lower[i], zt_user_disturbance_upper[i]);
        sample->d_in_range &= d == user_d[i];
        sample->d[i] = (d - zt_disturbance_reference[i]) * zt_disturbance_inverse_scale[i];
    }
#else
    (void)user_d;
#endif
    return 1;
}

ZT_INLINE zt_real zt_user_input(zt_real u, int j)
{
    return zt_clamp(zt_input_reference[j] + zt_input_scale[j] * u, zt_user_input_lower[j],
                    zt_user_input_upper[j]);
}

/* Adds the feed-forward to u, and writes it in the user's units and within its limits. */
ZT_INLINE void zt_apply(zt_controller *controller, const zt_sample *sample, zt_real *u,
                        zt_real *user_u)
{
    for (int j = 0; j < ZT_NU; j++) {
#if ZT_ND
        u[j] += zt_dot(zt_feedforward[j], sample->d, ZT_ND);
#endif
        user_u[j] = zt_user_input(u[j], j);
        u[j] = (user_u[j] - zt_input_reference[j]) * (1 / zt_input_scale[j]);
    }
    zt_predict(&controller->monitor, sample, u);
}

/* Keeps the cheaper of the shifted plan and, if the guard passes it, the solver's. */
ZT_INLINE zt_status zt_choose_plan(zt_controller *controller, const zt_sample *sample)
{
    zt_plan *shifted = sample->tracked ? &controller->plans[controller->current] : NULL;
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
        if ((outcome == ZT_SOLVED || outcome == ZT_STOPPED) && !(shifted && zt_is_late(&budget)) &&
            zt_guard(candidate, sample->x) && (!shifted || candidate->cost <= highest_cost)) {
            controller->current = !controller->current;
            return outcome == ZT_SOLVED ? ZT_MACRO(OPTIMAL) : ZT_MACRO(FEASIBLE);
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

/* The step for any state but a settled one. */
ZT_OUT_OF_LINE zt_status zt_plan_step(zt_controller *controller, zt_sample *sample, zt_real *user_u)
{
    zt_status status = ZT_MACRO(UNCERTIFIED);
    zt_real u[ZT_NU];
    sample->tracked = controller->plan_kind == ZT_STORED_PLAN &&
                      zt_in_tube(sample->x, controller->plans[controller->current].states[1]);
    zt_observe(&controller->monitor, sample);
    if (sample->d_in_range && controller->monitor.zone != ZT_MACRO(ZONE_OUTSIDE)) {
        status = zt_choose_plan(controller, sample);
    }
    if (status == ZT_MACRO(UNCERTIFIED)) {
        zt_budget budget = {ZT_MACRO(RECOVERY_ITERATIONS), controller->is_late,
                            controller->context};
        controller->plan_kind = ZT_NO_PLAN;
        zt_recover(&controller->workspace.qp, sample->x, &budget, controller->plans, u);
    } else {
        controller->plan_kind = ZT_STORED_PLAN;
        zt_plan_input(sample->x, controller->plans[controller->current].offsets[0], u);
    }
    zt_apply(controller, sample, u, user_u);
    return status;
}

zt_status ZT_API(step)(zt_controller *controller, const zt_real *x, const zt_real *d, zt_real *u)
{
    zt_sample sample;
    if (!zt_read_state(x, &sample) || !zt_read_disturbances(d, &sample)) {
        static const zt_real safe[ZT_NU] = ZT_MACRO(SAFE_INPUT);
        ZT_API(reset)(controller);
        memcpy(u, safe, sizeof safe);
        return ZT_MACRO(BAD_INPUT);
    }
    sample.settled = sample.in_box && zt_in_slabs(zt_tube, sample.x);
    sample.tracked = 0;
    if (!sample.settled || !sample.d_in_range || ZT_ALWAYS_SOLVE) {
        zt_sample unsettled = sample; /* a copy, so that `sample` can stay in registers */
        return zt_plan_step(controller, &unsettled, u);
    }
    /* The zero plan is feasible and costs nothing. */
    zt_real feedback[ZT_NU];
    zt_observe(&controller->monitor, &sample);
    controller->plan_kind = ZT_ZERO_PLAN;
    zt_plan_input(sample.x, NULL, feedback);
    zt_apply(controller, &sample, feedback, u);
    return ZT_MACRO(OPTIMAL);
}

void ZT_API(init)(zt_controller *controller)
{
    memset(controller, 0, sizeof *controller);
    controller->max_iterations = ZT_MACRO(MAX_ITERATIONS);
    ZT_API(set_deadline)(controller, NULL, NULL);
    zt_solver_init(&controller->workspace);
    ZT_API(reset)(controller);
}

void ZT_API(release)(zt_controller *controller)
{
    zt_solver_release(&controller->workspace);
}

void ZT_API(reset)(zt_controller *controller)
{
    memset(&controller->monitor, 0, sizeof controller->monitor);
    controller->monitor.zone = ZT_MACRO(ZONE_OUTSIDE);
    controller->plan_kind = ZT_NO_PLAN;
    zt_solver_reset(&controller->workspace);
}

int ZT_API(reset_after)(zt_controller *controller, const zt_real *u)
{
    if (!u || !zt_in_box(u, zt_user_input_lower, zt_user_input_upper, ZT_NU)) {
        return 0;
    }
    ZT_API(reset)(controller);
    return 1;
}

int ZT_API(reset_from)(zt_controller *controller, const zt_real *u)
{
    return ZT_API(reset_after)(controller, u);
}

int ZT_API(set_setpoint)(zt_controller *controller, const zt_real *values)
{
    (void)controller;
    (void)values;
    return 0;
}

int ZT_API(get_target)(const zt_controller *controller, zt_real *values)
{
    (void)controller;
#if ZT_SETPOINTS
    for (int i = 0; values && i < ZT_SETPOINTS; i++) {
        values[i] = zt_state_reference[zt_tracked[i]];
    }
#endif
    return values != NULL;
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
    static const zt_real origin[ZT_NX] = {0};
    const zt_plan *plan = &controller->plans[controller->current];
    const int stored = controller->plan_kind == ZT_STORED_PLAN;
    if (controller->plan_kind == ZT_NO_PLAN) {
        return 0;
    }
    for (int k = 0; k <= ZT_HORIZON; k++) {
        const zt_real *x = stored ? plan->states[k] : origin;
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
