/* The real-time loop's plant, at the other end of the wire protocol. */
#include <stdio.h>

#include "plant.h"
#include "zt_link.h"

#define FIRST_RETRY (20 * ZT_MILLISECOND)
#define SLOWEST_RETRY (250 * ZT_MILLISECOND)

static struct {
    int descriptor;
    zt_sample *sample;
    int started; /* the first poll is opened to wake the plant, before its sample is due */
    zt_link_config_t config;
    zt_link_t link;
    uint8_t buffer[ZT_LINK_BUFFER_SIZE(ZT_NY + 2 * ZT_NU + ZT_ND + ZT_NR + 1, sizeof(zt_real))];
    uint8_t received[256];
    size_t next, end; /* what is left of `received` */
    char failure[96];
} plant;

static void fail(const char *how, const char *detail)
{
    if (!zt_plant_failure()) {
        snprintf(plant.failure, sizeof plant.failure, "%s%s", how, detail);
    }
}

static int given_up(void)
{
    return zt_plant_failure() || zt_host_stopping();
}

/* What a stalled port does not take is lost, as on a broken wire. A closed one fails on reading. */
static void send_bytes(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    zt_host_write(plant.descriptor, bytes, size);
}

static int receive_bytes(zt_time until)
{
    if (!zt_host_wait(plant.descriptor, until)) {
        return 0;
    }
    const long count = zt_host_read(plant.descriptor, plant.received, sizeof plant.received);
    if (count < 0) {
        fail("closed the link", "");
    }
    plant.next = 0;
    plant.end = count > 0 ? (size_t)count : 0;
    return count > 0;
}

/* The next handshake or measurement. ZT_LINK_NOTHING if none comes in time. */
static zt_link_event_t next_event(zt_time until)
{
    do {
        if (plant.next == plant.end && !receive_bytes(until)) {
            continue;
        }
        while (plant.next < plant.end) {
            const uint8_t byte = plant.received[plant.next++];
            const zt_link_event_t event = zt_link_receive(&plant.link, byte);
            if (event == ZT_LINK_REFUSED) {
                fail("does not match this controller: it has another ", plant.link.mismatch);
            } else if (event == ZT_LINK_CLOSED) {
                fail("ended the session", "");
            } else if (event != ZT_LINK_NOTHING) {
                return event;
            }
        }
    } while (!given_up() && zt_host_now() < until);
    return ZT_LINK_NOTHING;
}

/* Repeats the open poll, ever more slowly, until `wanted` happens. */
static int poll_for(zt_link_event_t wanted, zt_time until)
{
    for (zt_time retry = FIRST_RETRY;; retry = retry < SLOWEST_RETRY ? 2 * retry : retry) {
        const zt_time repeat = zt_host_now() + retry;
        if (next_event(repeat < until ? repeat : until) == wanted) {
            return 1;
        }
        if (given_up() || zt_host_now() >= until) {
            return 0;
        }
        zt_link_poll(&plant.link, 0);
    }
}

int zt_plant_open(int descriptor, zt_time period, zt_time until, zt_sample *sample)
{
    const zt_time period_ms = (period + ZT_MILLISECOND - 1) / ZT_MILLISECOND;

    plant.descriptor = descriptor;
    plant.sample = sample;
    plant.config = (zt_link_config_t){
        .hash = ZT_MACRO(DESIGN_HASH),
        .sample_time = (float)ZT_MACRO(SAMPLE_TIME),
        .period_ms = period_ms < UINT32_MAX ? (uint32_t)period_ms : UINT32_MAX,
        .states = ZT_NY,
        .inputs = ZT_NU,
        .disturbances = ZT_ND,
        .real_size = sizeof(zt_real),
        .x = sample->x,
        .d = sample->d,
        .u = sample->u,
        .buffer = plant.buffer,
        .write = send_bytes,
        .held = sample->held,
        .setpoint = sample->asked,
        .target = sample->target,
        .setpoints = ZT_NR,
        .wish = ZT_MACRO(PLANNER) ? sample->wish : NULL,
    };
    zt_link_init(&plant.link, &plant.config);
    zt_link_poll(&plant.link, 1);
    if (poll_for(ZT_LINK_OPENED, until)) {
        return 1;
    }
    fail("did not answer", "");
    return 0;
}

zt_plant_event zt_plant_measure(unsigned samples, zt_time until)
{
    if (given_up()) {
        return ZT_PLANT_SILENT;
    }
    zt_link_poll(&plant.link, plant.started ? samples : 0);
    plant.started = 1;
    if (!poll_for(ZT_LINK_MEASURED, until)) {
        return ZT_PLANT_SILENT;
    }
    plant.sample->wished = plant.link.wished;
    if (plant.link.continues) {
        return ZT_PLANT_CONTINUES;
    }
    if (plant.link.rested) {
        return ZT_PLANT_RESTS;
    }
    return plant.link.first ? ZT_PLANT_STARTS : ZT_PLANT_RESUMES;
}

void zt_plant_apply(void)
{
    const zt_link_outcome_t outcome = {
        .status = (uint8_t)plant.sample->status,
        .zone = (uint8_t)plant.sample->zone,
        .alarms = (uint8_t)plant.sample->alarms,
        .compute_ns = (uint64_t)plant.sample->compute_time,
        .flags = (uint8_t)plant.sample->flags,
    };
    zt_link_reply(&plant.link, &outcome);
}

void zt_plant_idle(zt_time until)
{
    zt_link_event_t event;
    while ((event = next_event(until)) != ZT_LINK_NOTHING) {
        /* The loop has given up on this measurement, so the sample holds the safe input. */
        if (event == ZT_LINK_MEASURED) {
            zt_plant_apply();
        }
    }
}

void zt_plant_close(void)
{
    zt_link_close(&plant.link);
}

const char *zt_plant_failure(void)
{
    return plant.failure[0] ? plant.failure : NULL;
}
