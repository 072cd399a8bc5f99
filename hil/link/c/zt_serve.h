/* A generated controller behind the link, where the plant keeps the clock:
 *
 *     static zt_signals signals;
 *     static const zt_link_config_t config = ZT_SERVE_FILTER_CONFIG(signals, send);
 *
 *     if (zt_link_receive(&link, byte) == ZT_LINK_MEASURED) {
 *         zt_serve_before(&link, &controller, &signals);
 *         status = zt_serve_step(&link, &controller, &signals);
 *         zt_serve_after(&link, &controller, &signals, status, compute_ns, 0);
 *     }
 */
#ifndef ZT_SERVE_H
#define ZT_SERVE_H

#include "controller.h"
#include "zt_link.h"

/* The setpoints that a plant can change. */
#define ZT_SERVE_SETPOINTS (ZT_MACRO(TRACKING) ? ZT_SETPOINTS : 0)
#define ZT_SERVE_WISHES (ZT_MACRO(PLANNER) ? ZT_NU : 0)
#define ZT_SERVE_BUFFER_SIZE \
    ZT_LINK_BUFFER_SIZE( \
        ZT_NY + ZT_NU + ZT_ND + ZT_SERVE_SETPOINTS + 1 + ZT_SERVE_WISHES, sizeof(zt_real))

typedef struct {
    zt_real x[ZT_NY], d[ZT_ND ? ZT_ND : 1], u[ZT_NU], held[ZT_NU], wish[ZT_NU];
    zt_real setpoint[ZT_SETPOINTS ? ZT_SETPOINTS : 1], target[ZT_SETPOINTS ? ZT_SETPOINTS : 1];
    uint8_t buffer[ZT_SERVE_BUFFER_SIZE];
} zt_signals;

/* In the members' order, which C++ needs too. */
#define ZT_SERVE_MEMBERS(signals, write, wish) \
    {ZT_MACRO(DESIGN_HASH), (float)ZT_MACRO(SAMPLE_TIME), 0, ZT_NY, ZT_NU, ZT_ND, sizeof(zt_real), \
     (signals).x, (signals).d, (signals).u, (signals).buffer, (write), NULL, (signals).held, \
     (signals).setpoint, (signals).target, ZT_SERVE_SETPOINTS, (wish)}

/* The first offers the filter if the design has one, and needs zt_serve_step. The second is for a
 * caller that steps the controller itself. */
#define ZT_SERVE_FILTER_CONFIG(signals, write) \
    ZT_SERVE_MEMBERS(signals, write, ZT_SERVE_WISHES ? (signals).wish : NULL)
#define ZT_SERVE_CONFIG(signals, write) ZT_SERVE_MEMBERS(signals, write, NULL)

/* Resets the controller unless its plan is still in force, and gives it the plant's setpoints.
 * Within a session, what it has learned of the plant's offset outlasts a lost sample. */
static inline void zt_serve_before(
    const zt_link_t *link, zt_controller *controller, const zt_signals *signals)
{
    if (link->first) {
        ZT_API(reset)(controller);
    }
    if (!link->continues) {
        const int known = link->rested
                              ? ZT_API(reset_from)(controller, signals->held)
                              : link->extended && ZT_API(reset_after)(controller, signals->held);
        if (!known) {
            ZT_API(reset)(controller);
        }
    }
    if (ZT_MACRO(TRACKING) && link->extended) {
        ZT_API(set_setpoint)(controller, signals->setpoint);
    }
}

/* A step, or the filter if the plant has sent a wish. */
static inline zt_status zt_serve_step(
    const zt_link_t *link, zt_controller *controller, zt_signals *signals)
{
#if ZT_MACRO(PLANNER)
    if (link->wished) {
        return ZT_API(filter)(controller, signals->x, signals->d, signals->wish, signals->u);
    }
#endif
    (void)link;
    return ZT_API(step)(controller, signals->x, signals->d, signals->u);
}

/* Replies with the step that has just returned `status`. */
static inline void zt_serve_after(zt_link_t *link, const zt_controller *controller,
    zt_signals *signals, zt_status status, uint64_t compute_ns, uint32_t late_poll)
{
    const zt_link_outcome_t outcome = {(uint8_t)status, (uint8_t)ZT_API(last_zone)(controller),
        (uint8_t)ZT_API(alarms)(controller), compute_ns, late_poll,
        (uint8_t)ZT_API(flags)(controller)};
    if (ZT_MACRO(TRACKING)) {
        ZT_API(get_target)(controller, signals->target);
    }
    zt_link_reply(link, &outcome);
}

#endif
