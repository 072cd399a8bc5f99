/* A step that does nothing. What it measures is the cost of measuring. */
#include "zt_subject.h"

int zt_subject_step(zt_record *record, const zt_real *d)
{
    (void)record, (void)d;
    return 1;
}
