/* What a step knows of the past: the model's prediction, the memory's cells and the observer.
 *
 * Together they turn a measurement into z. A cell's source is an entry of (z, u, d), which
 * `ratio * source + shift` puts into the cell's own scale.
 */
typedef struct ZT_API(past) zt_past;

/* Whether a step that has a plan may still be uncertified. */
#define ZT_WARMS_UP (ZT_MEMORY || ZT_OBSERVER)

ZT_INLINE zt_real zt_source_of(int cell, const zt_real *z, const zt_real *u, const zt_real *d)
{
    const int at = zt_cell_source[cell];
    const zt_real source = at < ZT_NZ           ? z[at]
                           : at < ZT_NZ + ZT_NU ? u[at - ZT_NZ]
                                                : d[at - ZT_NZ - ZT_NU];
    return zt_cell_ratio[cell] * source;
}

/* Sets the cells that descend from an input, or else the others, as if their signals had rested. */
static void zt_rest_cells(int of_inputs, zt_real *z, const zt_real *u, const zt_real *d)
{
    for (int cell = 0; cell < ZT_MEMORY; cell++) {
        if (zt_cell_is_of_input[cell] == of_inputs) {
            const zt_real value = zt_cell_is_change[cell] ? 0 : zt_source_of(cell, z, u, d);
            z[ZT_NX + cell] = value + zt_cell_shift[cell];
        }
    }
}

/* Completes z from its states. */
ZT_INLINE void zt_recall_cells(const zt_past *past, int has_past, zt_sample *sample)
{
    static const zt_real unread[ZT_NU] = {0};
    ZT_UNROLL_FULLY
    for (int cell = 0; cell < ZT_MEMORY; cell++) {
        sample->x[ZT_NX + cell] = past->prediction[ZT_NX + cell];
        if (zt_cell_is_change[cell]) {
            sample->x[ZT_NX + cell] += zt_source_of(cell, sample->x, unread, sample->d);
        }
    }
    if (!has_past) {
        zt_rest_cells(0, sample->x, unread, sample->d);
    }
}

/* The warm-up starts again, and lasts `steps` before the observer's own. */
ZT_INLINE void zt_doubt(zt_past *past, long steps)
{
    past->is_tested = 0;
    if (ZT_MEMORY) {
        past->wait = steps;
    }
    if (ZT_OBSERVER) {
        past->counted = past->was_known = 0;
    }
}

/* Forgets all but the last input u, at which the memory of inputs starts. */
static void zt_forget(zt_past *past, const zt_real *u, long warm_up)
{
    static const zt_real unread[ZT_ND + 1] = {0};
    memset(past, 0, sizeof *past);
    zt_doubt(past, warm_up);
    zt_rest_cells(1, past->prediction, u, unread);
}

ZT_INLINE int zt_has_memory(const zt_past *past)
{
    return !ZT_MEMORY || past->wait == 0;
}

/* Where the rounding errors of the observer are bounded. */
ZT_INLINE int zt_is_near(const zt_real *z)
{
    int near = 1;
    for (int i = 0; i < ZT_NZ; i++) {
        near &= zt_abs(z[i]) <= 2;
    }
    return near;
}

/* In states.c or observer.c: an entry of the measurement less what a prediction of z makes it, and
 * what fills in z and the residual, and tests them. */
ZT_INLINE zt_real zt_innovation(const zt_real *measurement, const zt_real *prediction, int i);
ZT_INLINE void zt_measure_state(zt_past *past, const zt_real *measurement, zt_sample *sample);

/* Fills in z, and what the past says of it. The measurement is finite, and `d` has been read. */
ZT_INLINE void zt_estimate(zt_past *past, const zt_real *measurement, zt_sample *sample)
{
    sample->has_residual = past->has_prediction;
    zt_measure_state(past, measurement, sample);
    sample->is_surprise |= !sample->d_in_range;
    sample->in_box &= zt_keeps_state_rows(sample->x);
    if (zt_between_rows.count && sample->in_box && !zt_in_slabs(zt_between_rows, sample->x)) {
        /* It keeps its limits now, but may leave one before the next sample. */
        sample->in_box = 0;
        sample->may_be_in_box = 1;
    }
    if (ZT_MEMORY) {
        sample->may_be_in_box |= sample->in_box && !zt_has_memory(past);
        sample->in_box &=
            zt_in_box(sample->x + ZT_NX, zt_entry_lower + ZT_NX, zt_entry_upper + ZT_NX, ZT_MEMORY);
    }
}

/* Notes where the model says that the input u, as applied, takes z. A cell that holds a change is
 * left lacking its source's next value. `is_inside` says that z is within its limits. */
ZT_INLINE void zt_predict(zt_past *past, const zt_sample *sample, const zt_real *u, int is_inside)
{
    /* The bound on a measured state's residual was proven within the limits only. */
    is_inside = ZT_OBSERVER ? zt_is_near(sample->x) : is_inside;
    past->has_prediction = 1;
    past->is_tested = is_inside && sample->d_in_range && zt_has_memory(past);
    for (int i = 0; i < ZT_NX; i++) {
        const zt_real next = zt_dot(zt_a[i], sample->x, ZT_NZ) + zt_dot(zt_b[i], u, ZT_NU);
        past->prediction[i] = ZT_ND ? next + zt_dot(zt_e[i], sample->d, ZT_ND) : next;
    }
    ZT_UNROLL_FULLY
    for (int cell = 0; cell < ZT_MEMORY; cell++) {
        const zt_real source = zt_source_of(cell, sample->x, u, sample->d);
        const zt_real keep = zt_cell_keep[cell], shift = zt_cell_shift[cell];
        past->prediction[ZT_NX + cell] =
            zt_cell_is_change[cell] ? shift - source
            : keep > 0              ? keep * sample->x[ZT_NX + cell] + (1 - keep) * (source + shift)
                                    : source + shift;
    }
    if (ZT_WARMS_UP) {
        past->wait -= ZT_MEMORY && past->wait > 0;
        past->has_coasted = 0;
    }
    if (ZT_REMEMBERS_DISTURBANCES && !sample->d_in_range) {
        zt_doubt(past, ZT_MEMORY_WARM_UP);
    }
}

/* A sample with no measurement, in which u is applied. The warm-up starts again, but from the best
 * guess that there is: the memory of inputs runs on, and the model bridges one such sample. */
ZT_INLINE void zt_coast(zt_past *past, zt_sample *sample, const zt_real *u)
{
    const int had_prediction = past->has_prediction, had_coasted = past->has_coasted;
    if (ZT_WARMS_UP) {
        for (int i = 0; i < ZT_NX; i++) {
            sample->x[i] = had_prediction ? zt_tame(past->prediction[i]) : 0;
        }
        zt_recall_cells(past, had_prediction, sample);
        zt_predict(past, sample, u, 0);
        past->has_coasted = 1;
    }
    past->has_prediction = ZT_WARMS_UP && had_prediction && !had_coasted;
    zt_doubt(past, ZT_MEMORY_WARM_UP);
}
