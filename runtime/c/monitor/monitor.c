/* The monitor: zones, alarms and screening. It never calls a solver. */
typedef struct ZT_API(monitor) zt_monitor;

#if ZT_SETTLED_CUBE
/* zt_first_broken of zt_settled. A state that breaks no row becomes the centre of a cube within the
 * set, so that the states that follow near it need no more than a comparison. */
ZT_INLINE int zt_first_unsettled(zt_monitor *monitor, const zt_real *x)
{
    zt_lanes excess = zt_splat(-1);
    int is_near = 1;
    for (int i = 0; i < ZT_NS; i++) {
        is_near &= zt_abs(x[i] - monitor->centre[i]) <= monitor->radius;
    }
    if (is_near) {
        return zt_settled.count;
    }
    for (int row = 0; row < zt_settled.count; row += ZT_LANES) {
        const zt_lanes values = zt_row_values(zt_settled, row, x);
        const zt_view lower = zt_settled.lower + row, upper = zt_settled.upper + row;
        if (!zt_in_lanes(values, lower, upper)) {
            return row;
        }
        const zt_lanes own = zt_larger(values - zt_load(upper), zt_load(lower) - values);
        excess = zt_larger(own * zt_load(zt_settled_reach + row), excess);
    }
    zt_copy(monitor->centre, x, ZT_NS);
    monitor->radius = ZT_HUGE;
    for (int lane = 0; lane < ZT_LANES; lane++) {
        monitor->radius = zt_clamp(-ZT_LANE(excess, lane), 0, monitor->radius);
    }
    return zt_settled.count;
}
#else
#define zt_first_unsettled(monitor, x) ((void)(monitor), zt_first_broken(zt_settled, 0, x))
#endif

ZT_INLINE void zt_test_settled(zt_monitor *monitor, zt_sample *sample)
{
    sample->first_unsettled = sample->in_box ? zt_first_unsettled(monitor, sample->x) : 0;
    sample->settled = sample->first_unsettled >= zt_settled.count;
    sample->tracked = 0;
}

ZT_INLINE int zt_in_layer(zt_layer layer, const zt_sample *sample)
{
    const int first = layer.widens_settled ? sample->first_unsettled : 0;
    const int inside = zt_first_broken(layer.polytope, first, sample->x) >= layer.polytope.count;
    return inside && zt_stays_free(sample->x, layer.levels, layer.depth);
}

/* A state in a plan's tube is proven free, so it needs no witness. */
ZT_INLINE int zt_in_limits(const zt_sample *sample)
{
    ZT_TABLE uint8_t users_own[] = {0};
    return sample->in_box &&
           (sample->settled || sample->tracked || zt_stays_free(sample->x, users_own, 1));
}

ZT_INLINE zt_zone zt_locate(const zt_sample *sample)
{
    if (!zt_in_limits(sample)) {
        return ZT_MACRO(ZONE_OUTSIDE);
    }
    if (zt_in_layer(zt_core_layer, sample)) {
        return ZT_MACRO(ZONE_CORE);
    }
    if (ZT_HAS_SCENARIO_LAYER && zt_in_layer(zt_scenario_layer, sample)) {
        return ZT_MACRO(ZONE_TERMINAL);
    }
    return zt_in_layer(zt_outer_layer, sample) ? ZT_MACRO(ZONE_ENVELOPE) : ZT_MACRO(ZONE_TRANSIT);
}

/* The envelope is that of the steady state at which the plant settled. */
ZT_INLINE int zt_in_envelope(const zt_sample *sample, const zt_real *steady)
{
    zt_real state[ZT_NS];
    for (int i = 0; i < ZT_NS; i++) {
        state[i] = i < ZT_NZ ? sample->x[i] : steady[i - ZT_NZ];
    }
    return zt_in_slabs(zt_envelope, state);
}

/* Sets the zone and the alarms, after zt_test_settled. `steady` is the last plan's theta. */
ZT_INLINE void zt_observe(zt_monitor *monitor, const zt_sample *sample, const zt_real *steady)
{
    unsigned alarms = sample->is_surprise ? ZT_MACRO(ALARM_MODEL) : 0;
    if (sample->settled) {
        monitor->has_settled = sample->is_known;
    } else if (monitor->has_settled && !zt_in_envelope(sample, steady)) {
        monitor->has_settled = 0;
        alarms |= ZT_MACRO(ALARM_ENVELOPE);
    } else if (ZT_NT || !sample->is_known) {
        monitor->has_settled = 0; /* a new plan may lead to another steady state */
    }
    monitor->zone = zt_locate(sample);
    if (monitor->zone == ZT_MACRO(ZONE_OUTSIDE) && (sample->in_box || !sample->may_be_in_box)) {
        alarms |= ZT_MACRO(ALARM_LIMITS);
    }
    monitor->alarms = alarms;
}

zt_zone ZT_API(zone)(const zt_real *x)
{
    zt_sample sample;
    if (!zt_are_finite(x, ZT_NX)) {
        return ZT_MACRO(ZONE_OUTSIDE);
    }
    zt_read_state(x, &sample);
    for (int i = ZT_NX; i < ZT_NS; i++) {
        sample.x[i] = 0;
    }
    zt_place_theta(sample.x);
    sample.in_box &= zt_keeps_state_rows(sample.x);
    sample.first_unsettled = sample.settled = sample.tracked = 0;
    if (ZT_NONCONVEX || zt_core_layer.widens_settled) {
        zt_monitor fresh = {0};
        zt_test_settled(&fresh, &sample);
    }
    return zt_locate(&sample);
}

int ZT_API(may_meet)(const zt_real *lower, const zt_real *upper)
{
    const zt_view least = zt_screen.lower, most = zt_screen.upper;
    zt_real low[ZT_NS], high[ZT_NS];
    for (int i = 0; i < ZT_NX; i++) {
        if (!lower || !upper || zt_is_nan(lower + i) || zt_is_nan(upper + i) ||
            lower[i] > upper[i]) {
            return 1;
        }
    }
    /* The first rows are the set's bounding box. Cut to it, the box is finite. */
    for (int i = 0; i < zt_screen.width; i++) {
        low[i] = i < ZT_NX ? zt_scale_state(lower[i], i) : least[i];
        high[i] = i < ZT_NX ? zt_scale_state(upper[i], i) : most[i];
        if (low[i] > most[i] || high[i] < least[i]) {
            return 0;
        }
        low[i] = zt_clamp(low[i], least[i], most[i]);
        high[i] = zt_clamp(high[i], least[i], most[i]);
    }
    for (int row = zt_screen.width; row < zt_screen.count; row++) {
        zt_real smallest = 0, largest = 0;
        for (int i = 0; i < zt_screen.width; i++) {
            const zt_real entry = zt_column(zt_screen, i)[row];
            smallest += entry * (entry > 0 ? low[i] : high[i]);
            largest += entry * (entry > 0 ? high[i] : low[i]);
        }
        if (smallest > most[row] || largest < least[row]) {
            return 0;
        }
    }
    return 1;
}
