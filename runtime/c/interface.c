/* The interface, but for the step itself, and what every kind of step shares. */
ZT_TABLE zt_real zt_safe_input[ZT_NU] = ZT_MACRO(SAFE_INPUT);

/* Notes what the next step needs of the input as applied. A plan steers just as well before the
 * warm-up has ended, or in a best-effort design, but it proves nothing. */
ZT_INLINE zt_status zt_apply(zt_controller *controller, const zt_sample *sample, zt_status status,
                             const zt_real *u, const zt_real *user_u)
{
    zt_note_input(controller, user_u);
    zt_predict(&controller->past, sample, u, controller->monitor.zone != ZT_MACRO(ZONE_OUTSIDE));
    if (ZT_WARMS_UP) {
        controller->was_known = sample->is_known;
    }
    return ZT_MACRO(CERTIFIED) && (!ZT_WARMS_UP || sample->is_known) ? status
                                                                     : ZT_MACRO(UNCERTIFIED);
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

void ZT_MACRO(PRIVATE_INIT)(zt_controller *controller)
{
    memset(controller, 0, sizeof *controller);
    controller->max_iterations = ZT_MACRO(MAX_ITERATIONS);
    controller->was_known = 1;
    ZT_API(set_deadline)(controller, NULL, NULL);
    zt_take_first_setpoints(controller);
    zt_solver_init(&controller->workspace);
    ZT_API(reset)(controller);
}

/* For a caller that does not go through the header's macro. */
void(ZT_API(init))(zt_controller *controller)
{
    ZT_API(init)(controller);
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

/* Writes the user's states of z as a row of `states`, and returns the next row. */
ZT_INLINE zt_real *zt_put_states(const zt_real *z, zt_real *states)
{
    for (int i = 0; i < ZT_NX; i++) {
        *states++ = zt_state_reference[i] + z[i] / zt_state_inverse_scale[i];
    }
    return states;
}
