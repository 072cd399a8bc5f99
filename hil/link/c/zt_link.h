/* The controller's end of the wire protocol (docs/protocol.md): bytes in, bytes out.
 *
 * It knows no design, no clock and no device, and the caller owns all its memory:
 *
 *     if (zt_link_receive(&link, byte) == ZT_LINK_MEASURED) {
 *         if (!link.continues) radiator_init(&controller);
 *         outcome.status = radiator_step(&controller, x, d, u);
 *         zt_link_reply(&link, &outcome);
 *     }
 *
 * zt_serve.h does that for a generated controller, with its setpoints and its memory.
 */
#ifndef ZT_LINK_H
#define ZT_LINK_H

#include "zt_frame.h"

#define ZT_LINK_VERSION 1u
#define ZT_LINK_HASH_SIZE 32u

/* A bound on the content of any message, for `values` states, inputs and disturbances in all.
 * With `zt_link_config_t.held`, count the setpoints too, and one more. With `wish`, count the
 * inputs twice. */
#define ZT_LINK_CONTENT_SIZE(values, real_size) \
    ((values) * (real_size) > 40u ? 18u + (values) * (real_size) : 58u)

/* The size of `zt_link_config_t.buffer`: a message received, one to send, and its frame. */
#define ZT_LINK_BUFFER_SIZE(values, real_size) \
    (3u * ZT_FRAME_SIZE(ZT_LINK_CONTENT_SIZE(values, real_size)))

typedef struct {
    const char *hash;   /* the design's, as 64 lower-case hex digits; NULL matches any plant's */
    float sample_time;  /* seconds */
    uint32_t period_ms; /* time between polls, rounded up; 0 if the plant keeps the clock */
    uint8_t states;     /* the values that a step takes: the states, or else the outputs */
    uint8_t inputs;
    uint8_t disturbances;
    uint8_t real_size; /* sizeof(float) or sizeof(double): the type of x, d and u */
    void *x;           /* filled before ZT_LINK_MEASURED */
    void *d;           /* likewise; may be NULL without disturbances */
    const void *u;     /* read by zt_link_reply */
    uint8_t *buffer;   /* ZT_LINK_BUFFER_SIZE bytes */
    void (*write)(void *context, const uint8_t *bytes, size_t size);
    void *context;

    /* With `held`, the link offers the extension. The rest may be zero and NULL. */
    void *held;         /* the input that the actuators hold: filled with x, if `extended` */
    void *setpoint;     /* likewise; not finite where the plant sets none */
    const void *target; /* read by zt_link_reply, one value for each setpoint */
    uint8_t setpoints;

    /* With `held` and `wish`, the link also offers the filter. */
    void *wish; /* the input that the plant wishes for: filled with x, if `wished` */
} zt_link_config_t;

typedef enum {
    ZT_LINK_NOTHING,
    ZT_LINK_OPENED,   /* a plant that matches has begun a new session */
    ZT_LINK_REFUSED,  /* a plant that does not match has said hello: see `mismatch` */
    ZT_LINK_MEASURED, /* x and d hold a new sample, once for each: see `continues` */
    ZT_LINK_CLOSED    /* the plant has ended the session */
} zt_link_event_t;

/* What a reply says beside the input, in the codes of the generated header. */
typedef struct {
    uint8_t status;
    uint8_t zone;
    uint8_t alarms;
    uint64_t compute_ns;
    uint32_t late_poll; /* the deadline's first poll that cut the solver short, from 1; or 0 */
    uint8_t flags;
} zt_link_outcome_t;

typedef enum { ZT_LINK_IDLE, ZT_LINK_POLLED, ZT_LINK_STEPPING, ZT_LINK_REPLIED } zt_link_phase_t;

typedef struct {
    /* After ZT_LINK_MEASURED: whether the last reply was applied, and this is the very next
     * sample. If not, the controller must discard its plan. */
    int continues;
    /* After ZT_LINK_REFUSED: "protocol version", "dimensions", "sample time", "design" or
     * "precision". */
    const char *mismatch;

    /* After ZT_LINK_MEASURED: whether it is the first of its session, whether it came with `held`
     * and `setpoint`, and whether the plant has rested at `held`. With `wished`, the caller must
     * filter `wish`, and not step. */
    uint8_t first, extended, rested, wished;

    /* The rest is private. */
    uint8_t measured; /* since the session began */
    uint8_t reply_kind;
    const zt_link_config_t *config;
    zt_frame_reader_t reader;
    uint32_t session;  /* 0 while there is none */
    uint32_t sequence; /* the latest sample polled or measured; it never goes back */
    zt_link_phase_t phase;
    size_t reply_size; /* of the last reply, kept for a request that comes again */
} zt_link_t;

/* `config` must outlive the link. */
void zt_link_init(zt_link_t *link, const zt_link_config_t *config);

/* Take one byte from the plant. The handshake and repeated requests are answered in here. */
zt_link_event_t zt_link_receive(zt_link_t *link, uint8_t byte);

/* Answer the latest ZT_LINK_MEASURED with the input in `config->u`. */
void zt_link_reply(zt_link_t *link, const zt_link_outcome_t *outcome);

/* With `period_ms`, ask for a measurement. `samples` is the number of sample times since the last
 * poll: 1 as a rule, more after missed deadlines, and 0 to repeat a poll that got no answer. */
void zt_link_poll(zt_link_t *link, uint32_t samples);

/* End the session: the plant applies its safe input. */
void zt_link_close(zt_link_t *link);

#endif
