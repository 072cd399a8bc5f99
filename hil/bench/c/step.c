/* The whole step of a generated controller: monitor, solver, guard and control law. */
#include "zt_own.h"

int zt_subject_setup(void)
{
    ZT_API(init)(&controller);
    return 1;
}

int zt_subject_step(zt_record *record, const zt_real *d)
{
    const zt_status status = ZT_API(step)(&controller, record->y, d, record->u);
    return status <= (ZT_MACRO(CERTIFIED) ? ZT_MACRO(SHIFTED) : ZT_MACRO(UNCERTIFIED));
}
