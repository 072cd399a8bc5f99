/* The monitor: zones, alarms and screening. It never calls a solver. */
#ifndef ZT_MONITOR_H
#define ZT_MONITOR_H

#include "sample.h"

typedef struct ZT_API(monitor) zt_monitor;

/* Finds out whether the sample is settled. */
ZT_INLINE void zt_test_settled(zt_monitor *monitor, zt_sample *sample);

/* Then sets the zone and the alarms. `steady` is the last plan's theta. */
ZT_INLINE void zt_observe(zt_monitor *monitor, const zt_sample *sample, const zt_real *steady);

#endif
