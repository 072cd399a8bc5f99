/* The monitor alone: the zone of a state. */
#include "zt_subject.h"

int zt_subject_step(const zt_real *x, const zt_real *d, zt_real *u)
{
    (void)d, (void)u;
    return ZT_API(zone)(x) != ZT_MACRO(ZONE_OUTSIDE);
}
