#include "zt_link.h"

#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Numbers go on the wire as they lie in memory, which must be little-endian."
#endif

enum { HELLO = 1, WELCOME, POLL, MEASURE, INPUT, NO_SESSION, BYE, QUERY, OFFER, SAMPLE, ANSWER };
enum { FILTER_QUERY = 12, FILTER_OFFER, WISH, VERDICT };

/* Offsets in the header, in an identity, and in the bodies of MEASURE and INPUT. */
enum { VERSION_AT = 0, KIND_AT = 1, SESSION_AT = 2, SEQUENCE_AT = 6, HEADER_SIZE = 10 };
enum { DIMENSIONS_AT = 0, REAL_SIZE_AT = 3, SAMPLE_TIME_AT = 4, HASH_AT = 8, IDENTITY_SIZE = 40 };
enum { FLAGS_AT = 0, MEASURED_AT = 1, APPLIED_FLAG = 1, RESTED_FLAG = 2, WISHED_FLAG = 4 };
enum { STATUS_AT = 0, ZONE_AT = 1, ALARMS_AT = 2, COMPUTE_AT = 3, INPUT_AT = 11 };
enum { WELCOME_SIZE = IDENTITY_SIZE + 4 };

static uint32_t read_u32(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

/* The buffer has three parts of this size: the message received, the last reply, and a frame. */
static size_t part_size(const zt_link_config_t *config)
{
    const size_t values = (size_t)config->states + config->inputs + config->disturbances;
    const size_t more = config->held ? config->setpoints + 1u : 0u;
    const size_t wishes = config->wish ? config->inputs : 0u;
    return ZT_LINK_BUFFER_SIZE(values + more + wishes, config->real_size) / 3;
}

static uint8_t *last_reply(const zt_link_t *link)
{
    return link->config->buffer + link->reader.capacity;
}

static void write_header(uint8_t *message, uint8_t kind, uint32_t session, uint32_t sequence)
{
    message[VERSION_AT] = ZT_LINK_VERSION;
    message[KIND_AT] = kind;
    memcpy(message + SESSION_AT, &session, sizeof session);
    memcpy(message + SEQUENCE_AT, &sequence, sizeof sequence);
}

static void send(const zt_link_t *link, const uint8_t *message, size_t size)
{
    uint8_t *frame = link->config->buffer + 2 * link->reader.capacity;
    link->config->write(link->config->context, frame, zt_frame_encode(frame, message, size));
}

/* Of the short messages, only OFFER has a body. */
static void send_short(const zt_link_t *link, uint8_t kind, uint32_t session)
{
    uint8_t message[HEADER_SIZE + 1];
    write_header(message, kind, session, link->sequence);
    message[HEADER_SIZE] = link->config->setpoints;
    send(link, message, kind == OFFER ? HEADER_SIZE + 1u : HEADER_SIZE + 0u);
}

/* Copies `size` bytes, where a pointer to none may be NULL, and returns that size. */
static size_t copy(void *to, const void *from, size_t size)
{
    if (size > 0) {
        memcpy(to, from, size);
    }
    return size;
}

static unsigned hex_digit(char digit)
{
    return (unsigned)(digit <= '9' ? digit - '0' : digit - 'a' + 10);
}

static void write_identity(uint8_t *identity, const zt_link_config_t *config)
{
    memset(identity, 0, IDENTITY_SIZE);
    identity[DIMENSIONS_AT] = config->states;
    identity[DIMENSIONS_AT + 1] = config->inputs;
    identity[DIMENSIONS_AT + 2] = config->disturbances;
    identity[REAL_SIZE_AT] = config->real_size;
    memcpy(identity + SAMPLE_TIME_AT, &config->sample_time, sizeof config->sample_time);
    for (size_t i = 0; config->hash && i < ZT_LINK_HASH_SIZE; i++) {
        const char *pair = config->hash + 2 * i;
        identity[HASH_AT + i] = (uint8_t)(hex_digit(pair[0]) << 4 | hex_digit(pair[1]));
    }
}

/* A field that either end leaves at zero matches anything. */
static int conflict(const uint8_t *ours, const uint8_t *theirs, size_t at, size_t size)
{
    uint8_t we_state = 0, they_state = 0;
    for (size_t i = at; i < at + size; i++) {
        we_state |= ours[i];
        they_state |= theirs[i];
    }
    return we_state && they_state && memcmp(ours + at, theirs + at, size) != 0;
}

static const char *find_mismatch(const uint8_t *ours, const uint8_t *hello, size_t size)
{
    const uint8_t *theirs = hello + HEADER_SIZE;
    if (hello[VERSION_AT] != ZT_LINK_VERSION || size != HEADER_SIZE + IDENTITY_SIZE) {
        return "protocol version";
    }
    if (memcmp(ours + DIMENSIONS_AT, theirs + DIMENSIONS_AT, 3) != 0) {
        return "dimensions";
    }
    if (conflict(ours, theirs, SAMPLE_TIME_AT, 4)) {
        return "sample time";
    }
    if (conflict(ours, theirs, HASH_AT, ZT_LINK_HASH_SIZE)) {
        return "design";
    }
    return conflict(ours, theirs, REAL_SIZE_AT, 1) ? "precision" : NULL;
}

/* A poll that is still open stays so, for the next session to answer. */
static void enter_session(zt_link_t *link, uint32_t session)
{
    link->session = session;
    link->continues = 0;
    link->measured = 0;
    if (link->phase != ZT_LINK_POLLED) {
        link->phase = ZT_LINK_IDLE;
    }
}

static zt_link_event_t on_hello(zt_link_t *link, uint32_t session, size_t size)
{
    uint8_t welcome[HEADER_SIZE + WELCOME_SIZE];
    uint8_t *identity = welcome + HEADER_SIZE;
    write_header(welcome, WELCOME, session, link->sequence - (link->phase == ZT_LINK_POLLED));
    write_identity(identity, link->config);
    memcpy(identity + IDENTITY_SIZE, &link->config->period_ms, sizeof link->config->period_ms);
    send(link, welcome, sizeof welcome);

    link->mismatch = find_mismatch(identity, link->reader.content, size);
    if (link->mismatch) {
        enter_session(link, 0);
        return ZT_LINK_REFUSED;
    }
    if (session == link->session) {
        return ZT_LINK_NOTHING;
    }
    enter_session(link, session);
    return ZT_LINK_OPENED;
}

/* Move on by `samples`, and note whether the plan of the last reply can still be in force. */
static void advance(zt_link_t *link, uint32_t samples)
{
    link->continues = link->phase == ZT_LINK_REPLIED && samples == 1;
    link->sequence += samples;
}

static zt_link_event_t on_measure(zt_link_t *link, const uint8_t *message, size_t size)
{
    const zt_link_config_t *config = link->config;
    const size_t x_size = (size_t)config->states * config->real_size;
    const size_t d_size = (size_t)config->disturbances * config->real_size;
    const int extended = message[KIND_AT] != MEASURE;
    const size_t u_size = extended ? (size_t)config->inputs * config->real_size : 0;
    const size_t r_size = extended ? (size_t)config->setpoints * config->real_size : 0;
    const size_t w_size = message[KIND_AT] == WISH ? u_size : 0;
    const uint8_t *body = message + HEADER_SIZE, *values = body + MEASURED_AT;
    const uint32_t ahead = read_u32(message + SEQUENCE_AT) - link->sequence;

    if (size != HEADER_SIZE + MEASURED_AT + x_size + d_size + u_size + r_size + w_size) {
        return ZT_LINK_NOTHING;
    }
    if (ahead == 0 && link->phase == ZT_LINK_REPLIED) {
        send(link, last_reply(link), link->reply_size);
        return ZT_LINK_NOTHING;
    }
    if (config->period_ms == 0 && ahead > 0 && ahead <= INT32_MAX) {
        advance(link, ahead);
    } else if (ahead != 0 || link->phase != ZT_LINK_POLLED) {
        return ZT_LINK_NOTHING;
    }
    link->continues = link->continues && (body[FLAGS_AT] & APPLIED_FLAG);
    link->phase = ZT_LINK_STEPPING;
    link->first = !link->measured;
    link->measured = 1;
    link->extended = (uint8_t)extended;
    link->rested = extended && (body[FLAGS_AT] & RESTED_FLAG);
    link->wished = w_size && (body[FLAGS_AT] & WISHED_FLAG);
    link->reply_kind = w_size ? VERDICT : extended ? ANSWER : INPUT;
    values += copy(config->x, values, x_size);
    values += copy(config->d, values, d_size);
    values += copy(config->held, values, u_size);
    values += copy(config->setpoint, values, r_size);
    copy(config->wish, values, w_size);
    return ZT_LINK_MEASURED;
}

void zt_link_init(zt_link_t *link, const zt_link_config_t *config)
{
    *link = (zt_link_t){.config = config, .phase = ZT_LINK_IDLE};
    zt_frame_reader_init(&link->reader, config->buffer, part_size(config));
}

zt_link_event_t zt_link_receive(zt_link_t *link, uint8_t byte)
{
    const size_t size = zt_frame_read(&link->reader, byte);
    const uint8_t *message = link->reader.content;
    const uint32_t session = size < HEADER_SIZE ? 0 : read_u32(message + SESSION_AT);

    if (session == 0) {
        return ZT_LINK_NOTHING;
    }
    if (message[KIND_AT] == HELLO) {
        return on_hello(link, session, size);
    }
    if (message[VERSION_AT] != ZT_LINK_VERSION) {
        return ZT_LINK_NOTHING;
    }
    const uint8_t kind = message[KIND_AT];
    const int extends = link->config->held != NULL, filters = extends && link->config->wish;
    if ((kind == QUERY && extends) || (kind == FILTER_QUERY && filters)) {
        send_short(link, kind == QUERY ? OFFER : FILTER_OFFER, session);
    } else if (kind == MEASURE || (kind == SAMPLE && extends) || (kind == WISH && filters)) {
        if (session == link->session) {
            return on_measure(link, message, size);
        }
        send_short(link, NO_SESSION, session);
    } else if (kind == BYE && session == link->session) {
        enter_session(link, 0);
        return ZT_LINK_CLOSED;
    }
    return ZT_LINK_NOTHING;
}

void zt_link_reply(zt_link_t *link, const zt_link_outcome_t *outcome)
{
    const zt_link_config_t *config = link->config;
    uint8_t *reply = last_reply(link);
    uint8_t *body = reply + HEADER_SIZE, *end = body + INPUT_AT;

    if (link->phase != ZT_LINK_STEPPING) {
        return;
    }
    write_header(reply, link->reply_kind, link->session, link->sequence);
    body[STATUS_AT] = outcome->status;
    body[ZONE_AT] = outcome->zone;
    body[ALARMS_AT] = outcome->alarms;
    memcpy(body + COMPUTE_AT, &outcome->compute_ns, sizeof outcome->compute_ns);
    end += copy(end, config->u, (size_t)config->inputs * config->real_size);
    if (link->extended) {
        end += copy(end, config->target, (size_t)config->setpoints * config->real_size);
        end += copy(end, &outcome->late_poll, sizeof outcome->late_poll);
    }
    if (link->reply_kind == VERDICT) {
        *end++ = outcome->flags;
    }
    link->reply_size = (size_t)(end - reply);
    link->phase = ZT_LINK_REPLIED;
    send(link, reply, link->reply_size);
}

void zt_link_poll(zt_link_t *link, uint32_t samples)
{
    if (samples > 0) {
        advance(link, samples);
        link->phase = ZT_LINK_POLLED;
    }
    if (link->phase == ZT_LINK_POLLED) {
        send_short(link, link->session ? POLL : NO_SESSION, link->session);
    }
}

void zt_link_close(zt_link_t *link)
{
    if (link->session) {
        send_short(link, BYE, link->session);
        enter_session(link, 0);
    }
}
