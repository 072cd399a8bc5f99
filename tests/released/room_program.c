/* A program against the released C interface of the stored room, and of the link. */
#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "room.h"
#include "zt_link.h"

/* Each function has exactly its released type. */
static void (*const init)(room_t *) = room_init;
static void (*const release)(room_t *) = room_release;
static void (*const reset)(room_t *) = room_reset;
static room_status_t (*const step)(room_t *, const double *, const double *, double *) = room_step;
static unsigned (*const alarms)(const room_t *) = room_alarms;
static room_zone_t (*const last_zone)(const room_t *) = room_last_zone;
static room_zone_t (*const zone)(const room_real_t *) = room_zone;
static int (*const may_meet)(const room_real_t *, const room_real_t *) = room_may_meet;
static void (*const set_max_iterations)(room_t *, int) = room_set_max_iterations;
static void (*const set_deadline)(room_t *, int (*)(void *), void *) = room_set_deadline;
static int (*const get_plan)(const room_t *, room_real_t *, room_real_t *) = room_get_plan;

static void (*const link_init)(zt_link_t *, const zt_link_config_t *) = zt_link_init;
static zt_link_event_t (*const link_receive)(zt_link_t *, uint8_t) = zt_link_receive;
static void (*const link_reply)(zt_link_t *, const zt_link_outcome_t *) = zt_link_reply;
static void (*const link_poll)(zt_link_t *, uint32_t) = zt_link_poll;
static void (*const link_close)(zt_link_t *) = zt_link_close;

static void check_constants(void)
{
    static const unsigned char hash[] = ROOM_DESIGN_HASH_BYTES;
    assert(sizeof hash == ZT_LINK_HASH_SIZE && ZT_LINK_VERSION == 1);
    assert(ROOM_STATES == 2 && ROOM_INPUTS == 1 && ROOM_DISTURBANCES == 1 && ROOM_HORIZON == 6);
    assert(ROOM_SAMPLE_TIME == 240 && ROOM_SINGLE_PRECISION == 0);
    assert(ROOM_MAX_ITERATIONS > 0 && ROOM_RECOVERY_ITERATIONS > 0);
    assert(ROOM_OPTIMAL == 0 && ROOM_FEASIBLE == 1 && ROOM_SHIFTED == 2);
    assert(ROOM_UNCERTIFIED == 3 && ROOM_BAD_INPUT == 4);
    assert(ROOM_ZONE_CORE == 0 && ROOM_ZONE_TERMINAL == 1 && ROOM_ZONE_ENVELOPE == 2);
    assert(ROOM_ZONE_TRANSIT == 3 && ROOM_ZONE_OUTSIDE == 4);
    assert(ROOM_ALARM_MODEL == 1 && ROOM_ALARM_ENVELOPE == 2 && ROOM_ALARM_LIMITS == 4);
}

static void check_controller(void)
{
    static room_t controller;
    const room_real_t safe[] = ROOM_SAFE_INPUT, x[] = {21, 20.8}, d[] = {0}, far[] = {90, 90};
    room_real_t u[ROOM_INPUTS], states[(ROOM_HORIZON + 1) * ROOM_STATES], inputs[ROOM_HORIZON];

    init(&controller);
    set_max_iterations(&controller, ROOM_MAX_ITERATIONS);
    set_deadline(&controller, NULL, NULL);
    assert(step(&controller, x, d, u) == ROOM_OPTIMAL && alarms(&controller) == 0);
    assert(last_zone(&controller) == zone(x) && zone(far) == ROOM_ZONE_OUTSIDE);
    assert(get_plan(&controller, states, inputs) && !may_meet(far, far));
    reset(&controller);
    assert(step(&controller, NULL, d, u) == ROOM_BAD_INPUT && u[0] == safe[0]);
    assert(!get_plan(&controller, states, inputs));
    release(&controller);
}

static void count(void *context, const uint8_t *bytes, size_t size)
{
    *(size_t *)context += bytes[0] == 0 && bytes[size - 1] == 0;
}

static void check_link(void)
{
    static uint8_t buffer[ZT_LINK_BUFFER_SIZE(4, sizeof(double))], frame[ZT_FRAME_SIZE(50)];
    static const uint8_t hello[50] = {1, 1, 7, 0, 0, 0, 0, 0, 0, 0, 2, 1, 1};
    const zt_link_outcome_t outcome = {.status = 0, .zone = 0, .alarms = 0, .compute_ns = 0};
    double x[2], d[1], u[1] = {0};
    size_t frames = 0;
    const zt_link_config_t config = {.hash = ROOM_DESIGN_HASH, .sample_time = 240, .period_ms = 1,
        .states = 2, .inputs = 1, .disturbances = 1, .real_size = sizeof(double), .x = x, .d = d,
        .u = u, .buffer = buffer, .write = count, .context = &frames};
    zt_link_event_t event = ZT_LINK_NOTHING;
    zt_link_t link;

    link_init(&link, &config);
    for (size_t i = 0, size = zt_frame_encode(frame, hello, sizeof hello); i < size; i++) {
        event = link_receive(&link, frame[i]);
    }
    assert(event == ZT_LINK_OPENED && !link.continues && !link.mismatch);
    assert(ZT_LINK_REFUSED == 2 && ZT_LINK_MEASURED == 3 && ZT_LINK_CLOSED == 4);
    link_reply(&link, &outcome);
    link_poll(&link, 1);
    link_close(&link);
    assert(frames == 3); /* WELCOME, POLL and BYE: there was nothing to reply to */
}

int main(void)
{
    check_constants();
    check_controller();
    check_link();
    fputs(ROOM_DESIGN_HASH, stdout);
    return 0;
}
