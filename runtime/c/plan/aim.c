/* The planner's target: the steady state tau nearest to the setpoints that can be held.
 *
 * An input's `pull` is the slope of that squared distance by its limit, if the target is held there.
 */

/* A target that is further than this from a setpoint has not reached it. */
#define ZT_ON_SETPOINT ZT_REAL(1e-3)

/* Makes the wanted tau in `planner->x` the nearest that can be held, and sets the pulls. */
#if ZT_NU == 1
#define zt_reset_aim(planner) ((void)0)

/* Each row bounds tau plus a part of w and d. The last is the input's own, if tau moves that. */
ZT_INLINE void zt_hold(zt_planner *planner, zt_budget *budget)
{
    const zt_real wanted = planner->x[ZT_TAU];
    zt_real tau = wanted, before = wanted;
    (void)budget;
    for (int row = 0; row < ZT_AIM_ROWS; row++) {
        zt_real part = 0;
        for (int j = 0; j < ZT_LOADS + ZT_ND; j++) {
            part += zt_aim_rows[row][j] * planner->x[ZT_W + j];
        }
        before = tau;
        tau = zt_clamp(tau, zt_aim_lower[row] - part, zt_aim_upper[row] - part);
    }
    planner->x[ZT_TAU] = tau;
    planner->pull[0] = (before - tau) * (wanted - tau) > 0 ? ZT_AIM_SLOPE * (tau - wanted) : 0;
}
#else
#define zt_reset_aim(planner) zt_nearest_reset(&(planner)->nearest)

/* This problem's state is w, d and tau, and its first rows are the inputs. */
static void zt_hold(zt_planner *planner, zt_budget *budget)
{
    zt_real x[ZT_NEAREST_STATES];
    zt_nearest *qp = &planner->nearest;
    zt_nearest_plan plan;
    zt_copy(x, planner->x + ZT_W, ZT_NEAREST_KNOWN);
    zt_copy(x + ZT_NEAREST_KNOWN, planner->x + ZT_TAU, ZT_NU);
    zt_nearest_solve_or_relax(qp, x, NULL, budget, &plan);
    for (int j = 0; j < ZT_NU; j++) {
        const zt_real tau = plan.states[0][ZT_NEAREST_KNOWN + j];
        planner->x[ZT_TAU + j] = zt_clamp(tau, -ZT_FARTHEST, ZT_FARTHEST);
        planner->pull[j] = 0;
    }
    for (int j = 0; j < qp->count; j++) {
        const zt_nearest_row *row = &qp->active[j];
        if (row->row < ZT_NU && row->sign * row->multiplier > 0) {
            planner->pull[row->row] = -2 * row->multiplier;
        }
    }
}
#endif

/* Returns 0 if a setpoint is out of reach. */
static int zt_aim(zt_planner *planner, zt_budget *budget)
{
    int reaches = 1;
    for (int j = 0; j < ZT_NU; j++) {
        zt_real wanted = zt_aim_gain[j][ZT_SETPOINTS + ZT_LOADS + ZT_ND];
        for (int i = 0; i < ZT_SETPOINTS + ZT_LOADS + ZT_ND; i++) {
            const int at = i - ZT_SETPOINTS;
            wanted += zt_aim_gain[j][i] * (at < 0 ? planner->setpoints[i] : planner->x[ZT_W + at]);
        }
        planner->x[ZT_TAU + j] = wanted;
    }
    zt_hold(planner, budget);
    for (int i = 0; i < ZT_SETPOINTS; i++) {
        planner->target[i] = zt_dot(zt_steady_tracked[i], planner->x + ZT_TAU, ZT_KNOWN - ZT_TAU);
        reaches &= zt_abs(planner->target[i] - planner->setpoints[i]) <= ZT_ON_SETPOINT;
    }
    return reaches;
}

static void zt_aim_between_steps(zt_planner *planner)
{
    zt_budget budget = {ZT_MACRO(MAX_ITERATIONS), NULL, NULL};
    zt_aim(planner, &budget);
}

ZT_INLINE void zt_take_first_setpoints(zt_controller *controller)
{
    zt_copy(controller->planner.setpoints, zt_first_setpoints, ZT_SETPOINTS);
}

/* Keeps the setpoints, and nothing else. */
static void zt_forget_offset(zt_controller *controller)
{
    memset(controller->planner.x, 0, sizeof controller->planner.x);
    zt_reset_aim(&controller->planner);
    zt_aim_between_steps(&controller->planner);
}

int ZT_API(set_setpoint)(zt_controller *controller, const zt_real *values)
{
    if (!ZT_MACRO(TRACKING) || !zt_are_finite(values, ZT_SETPOINTS)) {
        return 0;
    }
    for (int i = 0; i < ZT_SETPOINTS; i++) {
        controller->planner.setpoints[i] = zt_clamp(zt_scale_state(values[i], zt_tracked[i]),
                                                    -ZT_FARTHEST_SETPOINT, ZT_FARTHEST_SETPOINT);
    }
    zt_aim_between_steps(&controller->planner);
    return 1;
}

int ZT_API(get_target)(const zt_controller *controller, zt_real *values)
{
    for (int i = 0; values && i < ZT_SETPOINTS; i++) {
        const int state = zt_tracked[i];
        values[i] = zt_state_reference[state] +
                    controller->planner.target[i] / zt_state_inverse_scale[state];
    }
    return values != NULL;
}
