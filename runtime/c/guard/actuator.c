/* From a scaled input to the one that is applied: within its limits and its rate, exactly. */
ZT_INLINE zt_real zt_user_input(zt_real u, int j)
{
    return zt_clamp(zt_input_reference[j] + zt_input_scale[j] * u, zt_user_input_lower[j],
                    zt_user_input_upper[j]);
}

ZT_INLINE zt_real zt_scale_input(zt_real user_u, int j)
{
    return (user_u - zt_input_reference[j]) * (1 / zt_input_scale[j]);
}

ZT_INLINE void zt_feed_forward(const zt_sample *sample, zt_real *u)
{
    for (int j = 0; ZT_ND && j < ZT_NU; j++) {
        u[j] += zt_dot(zt_feedforward[j], sample->d, ZT_ND);
    }
}

/* Cuts a value to an input's rate and limits. zt_user_input_step allows for the sum's rounding. */
ZT_INLINE zt_real zt_cut_input(const zt_controller *controller, zt_real value, int j)
{
    if (ZT_RATES) {
        const zt_real last = controller->last_input[j];
        value = zt_clamp(value, last - zt_user_input_step[j], last + zt_user_input_step[j]);
    }
    return zt_clamp(value, zt_user_input_lower[j], zt_user_input_upper[j]);
}

/* Writes u in the user's units, cut, and makes u what that is. */
ZT_INLINE void zt_limit_input(const zt_controller *controller, zt_real *u, zt_real *user_u)
{
    for (int j = 0; j < ZT_NU; j++) {
        user_u[j] = zt_cut_input(controller, zt_input_reference[j] + zt_input_scale[j] * u[j], j);
        u[j] = zt_scale_input(user_u[j], j);
    }
}

ZT_INLINE void zt_note_input(zt_controller *controller, const zt_real *user_u)
{
    if (ZT_RATES) {
        zt_copy(controller->last_input, user_u, ZT_NU);
    }
}

/* Draws an input back toward `anchor`, until it keeps each constraint that the anchor does.
 * Returns 0 if it still breaks one. */
static int zt_draw_back(const zt_real *z, const zt_real *anchor, zt_real *u)
{
    zt_real share = 1;
    int keeps = 1;
    for (int index = 0; index < ZT_INPUT_CONSTRAINTS; index++) {
        const int row = zt_constraint_rows[index];
        const zt_real from = zt_design_row(row, z, anchor), to = zt_design_row(row, z, u);
        const zt_real lower = zt_constraint_lower[index], upper = zt_constraint_upper[index];
        const zt_real bound = zt_clamp(to, lower, upper);
        if (bound == to) {
            continue;
        }
        if (from < lower - ZT_ROW_ROUNDING || from > upper + ZT_ROW_ROUNDING) {
            keeps = 0;
        } else {
            share = zt_clamp(to != from ? (bound - from) / (to - from) : 0, 0, share);
        }
    }
    for (int j = 0; j < ZT_NU; j++) {
        u[j] = anchor[j] + share * (u[j] - anchor[j]);
    }
    return keeps;
}

/* For an input that no guard has judged. The last input is within every rate, and the reference
 * within every constraint on inputs alone. */
ZT_INLINE void zt_keep_constraints(const zt_controller *controller, const zt_sample *sample,
                                   zt_real *u)
{
    zt_real user_u[ZT_NU], anchor[ZT_NU];
    if (!ZT_INPUT_CONSTRAINTS) {
        return;
    }
    zt_limit_input(controller, u, user_u);
    for (int j = 0; ZT_RATES && j < ZT_NU; j++) {
        anchor[j] = zt_scale_input(controller->last_input[j], j);
    }
    if (!ZT_RATES || !zt_draw_back(sample->x, anchor, u)) {
        memset(anchor, 0, sizeof anchor);
        zt_draw_back(sample->x, anchor, u);
    }
}
