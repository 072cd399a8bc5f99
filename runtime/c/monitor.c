#include "monitor.h"

#if ZT_NONCONVEX
#include "free_space.h"

/* Whether x, Theta x, ... are shown to be free at their levels. */
static int zt_stays_free(const zt_real *x, const uint8_t *levels, int depth)
{
    zt_real state[ZT_NX];
    memcpy(state, x, sizeof state);
#if ZT_FACTORS
    zt_real factors[ZT_FACTORS];
    memcpy(factors, zt_reference_factors, sizeof factors);
#endif
    for (int k = 0; k < depth; k++) {
        if (!zt_is_clear(state, levels[k])) {
            return 0;
        }
#if ZT_FACTORS
        if (!zt_find_factors(state, levels[k], factors)) {
            return 0;
        }
#endif
        zt_advance(state, NULL, state);
    }
    return 1;
}
#endif

ZT_INLINE int zt_in_layer(zt_layer layer, const zt_real *x)
{
#if ZT_NONCONVEX
    return zt_in_slabs(layer.polytope, x) && zt_stays_free(x, layer.levels, layer.depth);
#else
    return zt_in_slabs(layer.polytope, x);
#endif
}

/* A state in a plan's tube is proven free, so it needs no witness. */
ZT_INLINE int zt_in_limits(const zt_sample *sample)
{
#if ZT_NONCONVEX
    static const uint8_t users_own[] = {0};
    return sample->in_box &&
           (sample->settled || sample->tracked || zt_stays_free(sample->x, users_own, 1));
#else
    return sample->in_box;
#endif
}

ZT_INLINE zt_zone zt_locate(const zt_sample *sample)
{
    if (!zt_in_limits(sample)) {
        return ZT_MACRO(ZONE_OUTSIDE);
    }
    if (zt_in_layer(zt_core_layer, sample->x)) {
        return ZT_MACRO(ZONE_CORE);
    }
    if (zt_in_layer(zt_scenario_layer, sample->x)) {
        return ZT_MACRO(ZONE_TERMINAL);
    }
    return zt_in_layer(zt_outer_layer, sample->x) ? ZT_MACRO(ZONE_ENVELOPE)
                                                  : ZT_MACRO(ZONE_TRANSIT);
}

ZT_INLINE zt_real zt_scale_state(zt_real user_value, int i)
{
    return (user_value - zt_state_reference[i]) * zt_state_inverse_scale[i];
}

ZT_INLINE int zt_read_state(const zt_real *user_x, zt_sample *sample)
{
    if (!user_x) {
        return 0;
    }
    sample->in_box = zt_in_box(user_x, zt_user_state_lower, zt_user_state_upper, ZT_NX);
    for (int i = 0; i < ZT_NX; i++) {
        if (!sample->in_box && !isfinite(user_x[i])) {
            return 0;
        }
        sample->x[i] = zt_scale_state(user_x[i], i);
    }
    return 1;
}

ZT_INLINE void zt_observe(zt_monitor *monitor, const zt_sample *sample)
{
    unsigned alarms = sample->d_in_range ? 0 : ZT_MACRO(ALARM_MODEL);
    if (monitor->has_prediction) {
        zt_real residual[ZT_NX];
        for (int i = 0; i < ZT_NX; i++) {
            residual[i] = sample->x[i] - monitor->prediction[i];
        }
        alarms |= zt_in_slabs(zt_residual, residual) ? 0 : ZT_MACRO(ALARM_MODEL);
    }
    if (sample->settled) {
        monitor->has_settled = 1;
    } else if (monitor->has_settled && !zt_in_slabs(zt_envelope, sample->x)) {
        monitor->has_settled = 0;
        alarms |= ZT_MACRO(ALARM_ENVELOPE);
    }
    monitor->zone = zt_locate(sample);
    alarms |= monitor->zone == ZT_MACRO(ZONE_OUTSIDE) ? ZT_MACRO(ALARM_LIMITS) : 0;
    monitor->alarms = alarms;
}

ZT_INLINE void zt_predict(zt_monitor *monitor, const zt_sample *sample, const zt_real *u)
{
    /* The bound on the residual was proven within the limits only. */
    monitor->has_prediction = monitor->zone != ZT_MACRO(ZONE_OUTSIDE) && sample->d_in_range;
    for (int i = 0; i < ZT_NX; i++) {
        zt_real next = zt_dot(zt_a[i], sample->x, ZT_NX) + zt_dot(zt_b[i], u, ZT_NU);
#if ZT_ND
        next += zt_dot(zt_e[i], sample->d, ZT_ND);
#endif
        monitor->prediction[i] = next;
    }
}

zt_zone ZT_API(zone)(const zt_real *x)
{
    zt_sample sample;
    if (!zt_read_state(x, &sample)) {
        return ZT_MACRO(ZONE_OUTSIDE);
    }
    sample.settled = ZT_NONCONVEX && zt_in_slabs(zt_tube, sample.x);
    sample.tracked = 0;
    return zt_locate(&sample);
}

int ZT_API(may_meet)(const zt_real *lower, const zt_real *upper)
{
    const zt_real *least = zt_lower(zt_envelope), *most = zt_upper(zt_envelope);
    zt_real low[ZT_NX], high[ZT_NX];
    for (int i = 0; i < ZT_NX; i++) {
        if (!lower || !upper || !(lower[i] <= upper[i])) {
            return 1;
        }
    }
    /* The first rows are the envelope's bounding box. Cut to it, the box is finite. */
    for (int i = 0; i < ZT_NX; i++) {
        low[i] = zt_scale_state(lower[i], i);
        high[i] = zt_scale_state(upper[i], i);
        if (low[i] > most[i] || high[i] < least[i]) {
            return 0;
        }
        low[i] = zt_clamp(low[i], least[i], most[i]);
        high[i] = zt_clamp(high[i], least[i], most[i]);
    }
    for (int row = ZT_NX; row < zt_envelope.count; row++) {
        zt_real smallest = 0, largest = 0;
        for (int i = 0; i < ZT_NX; i++) {
            const zt_real entry = zt_column(zt_envelope, i)[row];
            smallest += entry * (entry > 0 ? low[i] : high[i]);
            largest += entry * (entry > 0 ? high[i] : low[i]);
        }
        if (smallest > most[row] || largest < least[row]) {
            return 0;
        }
    }
    return 1;
}
