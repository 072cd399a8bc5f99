/* A step that does nothing. What it measures is the cost of measuring. */
#include "zt_subject.h"

int zt_subject_step(const zt_real *x, const zt_real *d, zt_real *u)
{
    (void)x, (void)d, (void)u;
    return 1;
}
