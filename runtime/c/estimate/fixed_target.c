/* In place of target.c, where the setpoints are compiled in. */
#define zt_follow(controller, sample) ((void)0)
#define zt_take_first_setpoints(controller) ((void)0)
#define zt_forget_offset(controller) ((void)0)

int ZT_API(set_setpoint)(zt_controller *controller, const zt_real *values)
{
    (void)controller, (void)values;
    return 0;
}

int ZT_API(get_target)(const zt_controller *controller, zt_real *values)
{
    (void)controller;
    for (int i = 0; values && i < ZT_SETPOINTS; i++) {
        values[i] = zt_state_reference[zt_tracked[i]];
    }
    return values != NULL;
}
