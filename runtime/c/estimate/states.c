/* z from states that are all measured. */
ZT_INLINE zt_real zt_innovation(const zt_real *user_x, const zt_real *prediction, int i)
{
    return zt_scale_state(user_x[i], i) - prediction[i];
}

ZT_INLINE void zt_measure_state(zt_past *past, const zt_real *user_x, zt_sample *sample)
{
    zt_read_state(user_x, sample);
    zt_recall_cells(past, past->has_prediction, sample);
    for (int i = 0; i < ZT_NX; i++) {
        sample->residual[i] = sample->x[i] - past->prediction[i];
    }
    sample->is_tested = past->is_tested;
    sample->is_surprise = past->is_tested && !zt_in_slabs(zt_residual, sample->residual);
    sample->is_known = zt_has_memory(past);
    sample->may_be_in_box = 0;
}
