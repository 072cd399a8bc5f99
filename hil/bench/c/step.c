/* The whole step of a generated controller: monitor, solver, guard and control law. */
#include "zt_subject.h"

static zt_controller controller;

int zt_subject_setup(void)
{
    ZT_API(init)(&controller);
    return 1;
}

void zt_subject_reset(void) { ZT_API(reset)(&controller); }

int zt_subject_step(const zt_real *x, const zt_real *d, zt_real *u)
{
    return ZT_API(step)(&controller, x, d, u) <= ZT_MACRO(SHIFTED);
}
