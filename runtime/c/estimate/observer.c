/* z from the outputs. An innovation beyond this is a glitch, and the observer starts again. */
#define ZT_GLITCH ZT_REAL(64)

ZT_INLINE zt_real zt_scale_output(const zt_real *user_y, int i)
{
    return zt_tame((user_y[i] - zt_output_reference[i]) * zt_output_inverse_scale[i]);
}

ZT_INLINE zt_real zt_innovation(const zt_real *user_y, const zt_real *prediction, int i)
{
    return zt_scale_output(user_y, i) - zt_dot(zt_c[i], prediction, ZT_NX);
}

/* Estimates the states, and counts the steps in a row that bound the estimate's error. */
ZT_INLINE void zt_measure_state(zt_past *past, const zt_real *user_y, zt_sample *sample)
{
    zt_real y[ZT_NY];
    int goes_on = past->has_prediction;
    for (int i = 0; i < ZT_NY; i++) {
        y[i] = zt_scale_output(user_y, i);
        sample->residual[i] = zt_innovation(user_y, past->prediction, i);
        goes_on &= zt_abs(sample->residual[i]) <= ZT_GLITCH;
    }
    for (int i = 0; i < ZT_NX; i++) {
        sample->x[i] =
            goes_on ? past->prediction[i] + zt_dot(zt_observer_gain[i], sample->residual, ZT_NY)
                    : zt_tame(zt_dot(zt_observer_start[i], y, ZT_NY));
    }
    zt_recall_cells(past, past->has_prediction, sample);

    const int fits = zt_in_box(sample->residual, zt_residual_lower, zt_residual_upper, ZT_NY);
    const int counts = past->is_tested && fits && goes_on && zt_is_near(sample->x);
    sample->is_tested = past->is_tested && past->was_known;
    sample->is_surprise = sample->is_tested && !fits;
    past->counted = counts ? past->counted + (past->counted < ZT_WINDOW) : 0;
    sample->is_known = past->counted == ZT_WINDOW && zt_has_memory(past);
    past->was_known = goes_on && (past->was_known || sample->is_known);

    sample->in_box = zt_in_box(sample->x, zt_entry_lower, zt_entry_upper, ZT_NX);
    sample->may_be_in_box =
        !sample->is_known && zt_in_box(y, zt_output_lower, zt_output_upper, ZT_NY);
    sample->is_known &= zt_in_box(sample->x, zt_estimate_lower, zt_estimate_upper, ZT_NX);
}
