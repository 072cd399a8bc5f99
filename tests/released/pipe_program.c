/* A program against what the second release added to the C interface, for the stored pipe. */
#include <assert.h>
#include <math.h>
#include <stdio.h>

#include "pipe.h"
#include "zt_link.h"

/* Each function has exactly its released type. */
static int (*const reset_from)(pipe_t *, const double *) = pipe_reset_from;
static int (*const reset_after)(pipe_t *, const double *) = pipe_reset_after;
static int (*const set_setpoint)(pipe_t *, const double *) = pipe_set_setpoint;
static int (*const get_target)(const pipe_t *, double *) = pipe_get_target;

static void check_controller(void)
{
    static pipe_t controller;
    const pipe_real_t x[PIPE_OUTPUTS] = {50}, held[] = {50}, beyond[] = {200}, unknown[] = {NAN};
    pipe_real_t u[PIPE_INPUTS], target[PIPE_SETPOINTS];

    assert(PIPE_OUTPUTS == 1 && PIPE_SETPOINTS == 1 && PIPE_HORIZON == 8);
    assert(PIPE_TRACKING == 1 && PIPE_CERTIFIED == 1 && PIPE_WARM_UP == 2);
    pipe_init(&controller);
    assert(!reset_from(&controller, beyond) && !reset_after(&controller, beyond));
    assert(reset_after(&controller, held));
    assert(pipe_step(&controller, x, NULL, u) == PIPE_UNCERTIFIED);
    assert(reset_from(&controller, held));
    assert(!set_setpoint(&controller, unknown) && set_setpoint(&controller, beyond));
    assert(pipe_step(&controller, x, NULL, u) <= PIPE_SHIFTED);
    assert(get_target(&controller, target) && 55 < target[0] && target[0] < 65);
    pipe_release(&controller);
}

static void keep_size(void *context, const uint8_t *bytes, size_t size)
{
    *(size_t *)context = bytes[0] == 0 ? size : 0;
}

/* The structs are filled in their members' order, as C++ has to. */
static void check_link(void)
{
    static uint8_t buffer[ZT_LINK_BUFFER_SIZE(4, sizeof(double))], frame[ZT_FRAME_SIZE(50)];
    static const uint8_t hello[50] = {1, 1, 7, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0};
    static const uint8_t sample[35] = {1, 10, 7, 0, 0, 0, 1, 0, 0, 0, 2, [26] = 0x40, [34] = 0xc0};
    const zt_link_outcome_t outcome = {0, 1, 2, 3, 4};
    double x[1], u[1] = {0}, held[1], setpoint[1], target[1] = {0};
    size_t written = 0;
    const zt_link_config_t config = {PIPE_DESIGN_HASH, 1, 0, 1, 1, 0, sizeof(double), x, NULL, u,
        buffer, keep_size, &written, held, setpoint, target, 1};
    zt_link_event_t event = ZT_LINK_NOTHING;
    zt_link_t link;

    assert(outcome.late_poll == 4 && config.held == held && config.setpoint == setpoint);
    assert(config.target == target && config.setpoints == 1);
    zt_link_init(&link, &config);
    for (size_t i = 0, size = zt_frame_encode(frame, hello, sizeof hello); i < size; i++) {
        zt_link_receive(&link, frame[i]);
    }
    for (size_t i = 0, size = zt_frame_encode(frame, sample, sizeof sample); i < size; i++) {
        event = zt_link_receive(&link, frame[i]);
    }
    assert(event == ZT_LINK_MEASURED && link.first && link.extended && link.rested);
    assert(held[0] == 2 && setpoint[0] == -2);
    zt_link_reply(&link, &outcome);
    assert(written == 48); /* an ANSWER of 41 bytes, with its CRC and framing */
}

int main(void)
{
    check_controller();
    check_link();
    fputs(PIPE_DESIGN_HASH, stdout);
    return 0;
}
