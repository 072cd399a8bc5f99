/* One sample's measurements, and what the step has found out about them. */

typedef struct {
    zt_real x[ZT_NS];        /* z, and the target theta */
    zt_real d[ZT_ND + 1];    /* clamped to its range */
    zt_real residual[ZT_NY]; /* the measurement less its prediction */
    int d_in_range;
    int has_residual, is_tested; /* there is one, and the design bounds it */
    int is_surprise;             /* the plant or a disturbance did what the design rules out */
    int is_known;                /* the memory and the observer have warmed up */
    int in_box;                  /* z is within its limits and the rows that have no input */
    int may_be_in_box;           /* nothing shows that the plant is not */
    int first_unsettled;         /* zt_first_broken of zt_settled */
    int settled;                 /* the zero plan is valid */
    int tracked;                 /* z lies in the rigid tube around the shifted plan */
    int has_lead;                /* the solver has left a ZT_UNFINISHED candidate */
} zt_sample;

/* A value far outside its limits is cut, so that nothing overflows. */
ZT_INLINE zt_real zt_tame(zt_real value)
{
    return zt_clamp(value, -ZT_HUGE, ZT_HUGE);
}

ZT_INLINE zt_real zt_scale_state(zt_real user_value, int i)
{
    return (user_value - zt_state_reference[i]) * zt_state_inverse_scale[i];
}

ZT_INLINE void zt_read_state(const zt_real *user_x, zt_sample *sample)
{
    sample->in_box = zt_in_box(user_x, zt_user_state_lower, zt_user_state_upper, ZT_NX);
    for (int i = 0; i < ZT_NX; i++) {
        sample->x[i] = zt_scale_state(user_x[i], i);
    }
    for (int i = 0; ZT_MEMORY + ZT_NT && !sample->in_box && i < ZT_NX; i++) {
        sample->x[i] = zt_tame(sample->x[i]);
    }
}

/* Returns 0 if a disturbance is missing or not finite. They are then taken at their reference. */
ZT_INLINE int zt_read_disturbances(const zt_real *user_d, zt_sample *sample)
{
    sample->d_in_range = 1;
    if (ZT_ND && !zt_are_finite(user_d, ZT_ND)) {
        memset(sample->d, 0, sizeof sample->d);
        return 0;
    }
    for (int i = 0; i < ZT_ND; i++) {
        const zt_real d =
            zt_clamp(user_d[i], zt_user_disturbance_lower[i], zt_user_disturbance_upper[i]);
        sample->d_in_range &= d == user_d[i];
        sample->d[i] = (d - zt_disturbance_reference[i]) * zt_disturbance_inverse_scale[i];
    }
    return 1;
}

/* Whether z keeps the rows that have no input. */
ZT_INLINE int zt_keeps_state_rows(const zt_real *z)
{
    return !zt_state_rows.count || zt_in_slabs(zt_state_rows, z);
}
