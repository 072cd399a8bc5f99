/* The monitor alone: the zone of a state. */
#include "zt_subject.h"

int zt_subject_step(zt_record *record, const zt_real *d)
{
    (void)d;
    return ZT_API(zone)(record->x) != ZT_MACRO(ZONE_OUTSIDE);
}
