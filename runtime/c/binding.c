/* What runtime/binding.py calls: the controller under fixed names, with one buffer for a step. */
#include <math.h>

#include "controller.h"

typedef struct {
    zt_real y[ZT_NY], u[ZT_NU], nominal[ZT_NX], target[ZT_SETPOINTS + 1], d[ZT_ND + 1];
    zt_real states[(ZT_HORIZON + 1) * ZT_NX], inputs[ZT_HORIZON * ZT_NU];
} zt_exchange;

const int zt_bound_single = ZT_SINGLE;
const int zt_bound_max_iterations = ZT_MACRO(MAX_ITERATIONS);
const int zt_bound_size = (int)sizeof(zt_controller);

/* Returns the status, zone and alarms, in four bits each. */
unsigned zt_bound_step(zt_controller *controller, zt_exchange *exchange)
{
    const zt_status status = ZT_API(step)(controller, exchange->y, exchange->d, exchange->u);
    const int planned = ZT_API(get_plan)(controller, exchange->states, exchange->inputs);
    for (int i = 0; i < ZT_NX; i++) {
        exchange->nominal[i] = planned ? exchange->states[i] : (zt_real)NAN;
    }
    ZT_API(get_target)(controller, exchange->target);
    return (unsigned)status | (unsigned)ZT_API(last_zone)(controller) << 4 |
           ZT_API(alarms)(controller) << 8;
}
