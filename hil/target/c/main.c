/* The firmware: one generated controller that answers a plant over the board's serial port.
 *
 * With ZT_BUDGET_NS, the solver gives way that long after a measurement has arrived. */
#include "controller.h"
#include "zt_board.h"
#include "zt_serve.h"

#ifndef ZT_MAIN
#define ZT_MAIN main
#endif

static zt_controller controller;
static zt_signals signals;
static zt_link_t link;
static uint32_t polls, late_poll;

static void send(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    for (size_t i = 0; i < size; i++) {
        zt_board_write(bytes[i]);
    }
}

static const zt_link_config_t config = ZT_SERVE_FILTER_CONFIG(signals, send);

#ifdef ZT_BUDGET_NS
static uint64_t budget_ticks;

/* The reply names the first late poll, so that the host can repeat the step exactly. */
static int is_late(void *context)
{
    (void)context;
    polls++;
    if (!late_poll && zt_board_ticks() >= budget_ticks) {
        late_poll = polls;
    }
    return late_poll != 0;
}

static void keep_budget(void)
{
    budget_ticks = zt_board_convert(ZT_BUDGET_NS, ZT_BOARD_NS_HZ, zt_board_clock_hz());
    ZT_API(set_deadline)(&controller, is_late, NULL);
}
#else
static void keep_budget(void) {}
#endif

static void step(void)
{
    zt_serve_before(&link, &controller, &signals);
    polls = late_poll = 0;
    zt_board_start_timer();
    const zt_status status = zt_serve_step(&link, &controller, &signals);
    const uint64_t compute_ns = zt_board_stop_timer();
    zt_serve_after(&link, &controller, &signals, status, compute_ns, late_poll);
}

int ZT_MAIN(void)
{
    ZT_API(init)(&controller);
    keep_budget();
    zt_link_init(&link, &config);
    for (;;) {
        if (zt_link_receive(&link, zt_board_read()) == ZT_LINK_MEASURED) {
            step();
        }
    }
}
