/* The firmware: one generated controller that answers a plant over the board's serial port. */
#include "controller.h"
#include "zt_board.h"
#include "zt_link.h"

static zt_controller controller;
static zt_real x[ZT_NX], d[ZT_ND ? ZT_ND : 1], u[ZT_NU];
static uint8_t buffer[ZT_LINK_BUFFER_SIZE(ZT_NX + ZT_NU + ZT_ND, sizeof(zt_real))];
static zt_link_t link;

static void send(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    for (size_t i = 0; i < size; i++) {
        zt_board_write(bytes[i]);
    }
}

static const zt_link_config_t config = {
    .hash = ZT_MACRO(DESIGN_HASH),
    .sample_time = (float)ZT_MACRO(SAMPLE_TIME),
    .states = ZT_NX,
    .inputs = ZT_NU,
    .disturbances = ZT_ND,
    .real_size = sizeof(zt_real),
    .x = x,
    .d = d,
    .u = u,
    .buffer = buffer,
    .write = send,
};

static void step(void)
{
    zt_link_outcome_t outcome;
    if (!link.continues) {
        ZT_API(reset)(&controller);
    }
    zt_board_start_timer();
    outcome.status = (uint8_t)ZT_API(step)(&controller, x, d, u);
    outcome.compute_ns = zt_board_stop_timer();
    outcome.zone = (uint8_t)ZT_API(last_zone)(&controller);
    outcome.alarms = (uint8_t)ZT_API(alarms)(&controller);
    zt_link_reply(&link, &outcome);
}

int main(void)
{
    ZT_API(init)(&controller);
    zt_link_init(&link, &config);
    for (;;) {
        if (zt_link_receive(&link, zt_board_read()) == ZT_LINK_MEASURED) {
            step();
        }
    }
}
