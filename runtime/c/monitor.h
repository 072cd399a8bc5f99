/* The monitor: zones, alarms and screening. It never calls a solver. */
#ifndef ZT_MONITOR_H
#define ZT_MONITOR_H

#include "common.h"

typedef struct ZT_API(monitor) zt_monitor;

/* One sample's measurements, and what the step has found out about them. */
typedef struct {
    zt_real x[ZT_NX];
    zt_real d[ZT_ND + 1]; /* clamped to its range */
    int d_in_range;
    int in_box;  /* the state is within its minima and maxima */
    int settled; /* it lies in the tube around the reference */
    int tracked; /* it lies in the tube around the shifted plan */
} zt_sample;

/* Returns 0 if the state is missing or not finite. */
ZT_INLINE int zt_read_state(const zt_real *user_x, zt_sample *sample);

/* Sets the zone and the alarms. */
ZT_INLINE void zt_observe(zt_monitor *monitor, const zt_sample *sample);

/* Notes where the model says that the input u, as applied, takes the state. */
ZT_INLINE void zt_predict(zt_monitor *monitor, const zt_sample *sample, const zt_real *u);

#endif
