/* What runtime/binding.py calls: the controller under fixed names, with one buffer for a step. */
#include <math.h>

#include "controller.h"

typedef struct {
    zt_real y[ZT_NY], u[ZT_NU], wish[ZT_NU], nominal[ZT_NX], target[ZT_SETPOINTS + 1];
    zt_real d[ZT_ND + 1], states[(ZT_HORIZON + 1) * ZT_NX], inputs[ZT_HORIZON * ZT_NU];
} zt_exchange;

const int zt_bound_single = ZT_SINGLE;
const int zt_bound_max_iterations = ZT_MACRO(MAX_ITERATIONS);
const int zt_bound_size = (int)sizeof(zt_controller);

/* Returns the status, zone, alarms and flags, in four bits each. */
static unsigned report(const zt_controller *controller, zt_exchange *exchange, zt_status status)
{
    const int planned = ZT_API(get_plan)(controller, exchange->states, exchange->inputs);
    for (int i = 0; i < ZT_NX; i++) {
        exchange->nominal[i] = planned ? exchange->states[i] : (zt_real)NAN;
    }
    ZT_API(get_target)(controller, exchange->target);
    return (unsigned)status | (unsigned)ZT_API(last_zone)(controller) << 4 |
           ZT_API(alarms)(controller) << 8 | ZT_API(flags)(controller) << 12;
}

unsigned zt_bound_step(zt_controller *controller, zt_exchange *at)
{
    return report(controller, at, ZT_API(step)(controller, at->y, at->d, at->u));
}

#if ZT_MACRO(PLANNER)
unsigned zt_bound_filter(zt_controller *controller, zt_exchange *at)
{
    return report(controller, at, ZT_API(filter)(controller, at->y, at->d, at->wish, at->u));
}
#endif
