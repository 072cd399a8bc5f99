/* What the real-time loop needs of a plant. Link exactly one implementation. */
#ifndef ZT_PLANT_H
#define ZT_PLANT_H

#include "controller.h"
#include "host.h"

/* The setpoints that can be changed. */
#define ZT_NR (ZT_MACRO(TRACKING) ? ZT_SETPOINTS : 0)

typedef enum {
    ZT_PLANT_SILENT,    /* the time is up, the plant has failed, or the loop was told to stop */
    ZT_PLANT_CONTINUES, /* a measurement, one sample after the last input was applied */
    ZT_PLANT_RESUMES,   /* a measurement that no earlier plan accounts for */
    ZT_PLANT_STARTS,    /* the first measurement since the plant was connected */
    ZT_PLANT_RESTS      /* a measurement of a plant that has rested at `held` */
} zt_plant_event;

typedef struct {
    zt_real x[ZT_NY];
    zt_real d[ZT_ND + 1];
    zt_real held[ZT_NU];      /* what the actuators hold; untouched by a plant that does not say */
    zt_real asked[ZT_NR + 1]; /* the plant's own setpoints; likewise */
    zt_real wish[ZT_NU];      /* to be filtered in place of a step, if `wished` */
    int wished;
    zt_real u[ZT_NU];
    zt_real target[ZT_SETPOINTS + 1];
    zt_status status;
    zt_zone zone;
    unsigned alarms, flags;
    zt_time compute_time;
} zt_sample;

/* Waits for the plant on `descriptor`. From then on it measures into `sample` and is set from it.
 * Returns 0 on failure, and if the loop was told to stop. */
int zt_plant_open(int descriptor, zt_time period, zt_time until, zt_sample *sample);

/* Takes the measurement that is `samples` sample times after the last. */
zt_plant_event zt_plant_measure(unsigned samples, zt_time until);

/* Applies the sample's input. After a lost measurement, that is the safe input. */
void zt_plant_apply(void);

/* Serves the plant between samples. Returns early on failure, and on the order to stop. */
void zt_plant_idle(zt_time until);

/* Leaves the plant on its safe input. */
void zt_plant_close(void);

/* What has failed, as the rest of a sentence about the plant. NULL if nothing has. */
const char *zt_plant_failure(void);

#endif
