/* From the setpoints to the steady state theta that plans aim for. No limit rests on any of it.
 *
 * The filtered residual says how far the plant settles from a steady state: its bias. The wanted
 * theta makes up for that, and the target is the nearest one that can be held. The filter sees the
 * input as it was applied, so a limit cannot wind it up.
 */
typedef struct ZT_API(target) zt_target;

#include "estimate/nearest.c"

/* Makes theta the point of zt_held that is nearest to it. */
ZT_INLINE void zt_hold(zt_target *target, zt_real *theta)
{
    if (ZT_NT == 1) {
        theta[0] = zt_clamp(theta[0], zt_held.lower[0], zt_held.upper[0]);
    } else if (zt_in_slabs(zt_held, theta)) {
        target->count = 0;
    } else {
        zt_move_to_nearest(target, theta);
    }
}

ZT_INLINE void zt_aim(zt_target *target, zt_real *theta)
{
    zt_real wanted[ZT_SETPOINTS];
    for (int i = 0; i < ZT_SETPOINTS; i++) {
        wanted[i] = target->setpoints[i] - target->bias[i];
    }
    for (int i = 0; i < ZT_NT; i++) {
        theta[i] = zt_dot(zt_aim_gain[i], wanted, ZT_SETPOINTS);
    }
    zt_hold(target, theta);
    zt_copy(target->theta, theta, ZT_NT);
}

/* A certified design takes a residual far beyond its bound for a glitch. A best-effort one expects
 * such residuals, and those of states outside the limits, and only cuts them to size. */
ZT_INLINE void zt_follow(zt_controller *controller, zt_sample *sample)
{
    zt_target *target = &controller->target;
    const zt_real *residual = sample->residual;
    if (ZT_MACRO(CERTIFIED)
            ? sample->is_tested && sample->d_in_range &&
                  (!sample->is_surprise || zt_in_box(residual, zt_load_lower, zt_load_upper, ZT_NY))
            : sample->has_residual) {
        for (int i = 0; i < ZT_NY; i++) {
            const zt_real load = ZT_MACRO(CERTIFIED)
                                     ? residual[i]
                                     : zt_clamp(residual[i], zt_load_lower[i], zt_load_upper[i]);
            target->offset[i] += ZT_PACE * (load - target->offset[i]);
        }
    }
    for (int i = 0; i < ZT_SETPOINTS; i++) {
        target->bias[i] = zt_dot(zt_bias_by_residual[i], target->offset, ZT_NY);
        if (ZT_ND) {
            target->bias[i] += zt_dot(zt_bias_by_disturbance[i], sample->d, ZT_ND);
        }
    }
    zt_aim(target, sample->x + ZT_NZ);
}

ZT_INLINE void zt_take_first_setpoints(zt_controller *controller)
{
    zt_copy(controller->target.setpoints, zt_first_setpoints, ZT_SETPOINTS);
}

/* Keeps the setpoints, and nothing else. */
static void zt_forget_offset(zt_controller *controller)
{
    zt_target *target = &controller->target;
    zt_real theta[ZT_NT];
    memset(target->offset, 0, sizeof target->offset);
    memset(target->bias, 0, sizeof target->bias);
    memset(target->theta, 0, sizeof target->theta);
    target->count = 0;
    zt_aim(target, theta);
}

int ZT_API(set_setpoint)(zt_controller *controller, const zt_real *values)
{
    zt_real theta[ZT_NT];
    if (!zt_are_finite(values, ZT_SETPOINTS)) {
        return 0;
    }
    for (int i = 0; i < ZT_SETPOINTS; i++) {
        controller->target.setpoints[i] = zt_clamp(zt_scale_state(values[i], zt_tracked[i]),
                                                   -ZT_FARTHEST_SETPOINT, ZT_FARTHEST_SETPOINT);
    }
    zt_aim(&controller->target, theta);
    return 1;
}

int ZT_API(get_target)(const zt_controller *controller, zt_real *values)
{
    const zt_target *target = &controller->target;
    for (int i = 0; values && i < ZT_SETPOINTS; i++) {
        const zt_real scaled = zt_dot(zt_steady_tracked[i], target->theta, ZT_NT) + target->bias[i];
        const int state = zt_tracked[i];
        values[i] = zt_state_reference[state] + scaled / zt_state_inverse_scale[state];
    }
    return values != NULL;
}
