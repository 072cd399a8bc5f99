/* Fuzzes the frame reader and the link above it. Usage: fuzz_link [ROUNDS [SEED]]
 *
 * Random bytes never pass a CRC, so most inputs are plausible messages, damaged before or after
 * they are framed. Every buffer is a heap block of its exact size, for the sanitizers to watch. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "zt_link.h"

#define REQUIRE(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

enum { LONGEST = 2700, HEADER = 10, IDENTITY = 40, MESSAGES_PER_ROUND = 60 };
enum { HELLO = 1, MEASURE = 4, SAMPLE = 10, WISH = 14, KINDS = 17 };

typedef struct {
    zt_link_config_t config;
    zt_link_t link;
    zt_frame_reader_t sent; /* checks what the link writes */
    uint8_t sent_content[LONGEST];
    unsigned long frames_sent;
    int has_stepped;
    uint32_t last_stepped;
} subject_t;

static uint64_t random_state;
static unsigned long events[ZT_LINK_CLOSED + 1], extended_steps, wished_steps;

static void fail(const char *condition, int line)
{
    fprintf(stderr, "line %d: %s\n", line, condition);
    exit(1);
}

static uint32_t below(size_t limit)
{
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)((random_state >> 32) % limit);
}

/* Some fills have no zeros, for full COBS blocks, and some have little else. */
static void fill(uint8_t *bytes, size_t size)
{
    const uint32_t zeros_in_256 = below(3) ? below(256) : 0;
    for (size_t i = 0; i < size; i++) {
        bytes[i] = below(256) < zeros_in_256 ? 0 : (uint8_t)(1 + below(255));
    }
}

static size_t read_all(zt_frame_reader_t *reader, const uint8_t *bytes, size_t size)
{
    size_t found = 0;
    for (size_t i = 0; i < size; i++) {
        found = zt_frame_read(reader, bytes[i]);
    }
    return found;
}

/* After any noise, a frame is found if it fits, and not once a bit of it has flipped. */
static void fuzz_frame(void)
{
    uint8_t content[LONGEST], noise[LONGEST];
    const size_t size = 1 + below(LONGEST), capacity = below(2) ? size + below(8) : below(LONGEST);
    uint8_t *frame = malloc(ZT_FRAME_SIZE(size)), *storage = malloc(capacity);
    zt_frame_reader_t reader;

    fill(content, size);
    fill(noise, sizeof noise);
    const size_t length = zt_frame_encode(frame, content, size);
    REQUIRE(memchr(frame + 1, 0, length - 1) == frame + length - 1);
    zt_frame_reader_init(&reader, storage, capacity);
    read_all(&reader, noise, below(LONGEST));
    if (size + ZT_FRAME_CRC_SIZE <= capacity) {
        REQUIRE(read_all(&reader, frame, length) == size && memcmp(storage, content, size) == 0);
        frame[1 + below(length - 2)] ^= (uint8_t)(1u << below(8));
    }
    REQUIRE(read_all(&reader, frame, length) == 0);
    free(frame);
    free(storage);
}

static void check_sent(void *context, const uint8_t *bytes, size_t size)
{
    subject_t *subject = context;
    REQUIRE(read_all(&subject->sent, bytes, size) >= HEADER);
    subject->frames_sent++;
}

static void receive(subject_t *subject, const uint8_t *bytes, size_t size)
{
    const zt_link_outcome_t outcome = {0, 1, 2, 3, 4, 5};
    for (size_t i = 0; i < size; i++) {
        const zt_link_event_t event = zt_link_receive(&subject->link, bytes[i]);
        events[event]++;
        if (event == ZT_LINK_MEASURED) {
            const uint32_t ahead = subject->link.sequence - subject->last_stepped;
            REQUIRE(subject->link.session != 0);
            REQUIRE(!subject->has_stepped || (ahead > 0 && ahead <= INT32_MAX));
            REQUIRE(!subject->link.continues || (subject->has_stepped && ahead == 1));
            REQUIRE(!subject->link.extended || subject->config.held);
            REQUIRE(!subject->link.wished || subject->config.wish);
            wished_steps += subject->link.wished;
            extended_steps += subject->link.extended;
            subject->has_stepped = 1;
            subject->last_stepped = subject->link.sequence;
            if (below(10)) {
                zt_link_reply(&subject->link, &outcome);
            }
        }
    }
}

/* Writes a message that the link would accept, or nearly so, and returns its size. */
static size_t plausible(const subject_t *subject, uint8_t *message, uint8_t kind, uint32_t session)
{
    const zt_link_config_t *config = &subject->config;
    const uint32_t sequence = subject->link.sequence + below(4) - 1;
    const uint8_t dimensions[] = {config->states, config->inputs, config->disturbances};

    fill(message, LONGEST);
    message[0] = ZT_LINK_VERSION;
    message[1] = kind;
    memcpy(message + 2, &session, 4);
    memcpy(message + 6, &sequence, 4);
    if (kind == MEASURE || kind == SAMPLE || kind == WISH) {
        const size_t inputs = (kind == WISH ? 2u : 1u) * config->inputs;
        const size_t more = kind == MEASURE ? 0 : inputs + config->setpoints;
        return HEADER + 1u + (more + config->states + config->disturbances) * config->real_size;
    }
    memset(message + HEADER, 0, IDENTITY);
    memcpy(message + HEADER, dimensions, sizeof dimensions);
    return kind == HELLO ? HEADER + IDENTITY : HEADER;
}

static void send_damaged(subject_t *subject)
{
    uint8_t message[LONGEST], frame[ZT_FRAME_SIZE(LONGEST)];
    const uint32_t measure = below(2) ? MEASURE : below(2) ? SAMPLE : WISH;
    const uint8_t kind = (uint8_t)(below(2) ? measure : below(2) ? HELLO : below(KINDS));
    size_t size = plausible(subject, message, kind, below(8) ? 1 : below(3));

    if (below(6) == 0) {
        size = below(2) ? below(size + 2) : below(LONGEST);
    }
    if (below(6) == 0 && size > 0) {
        const size_t at = below(size);
        message[at == 9 ? 0 : at] = (uint8_t)below(256); /* the sequence stays within half a turn */
    }
    size = zt_frame_encode(frame, message, size);
    if (below(8) == 0) {
        const size_t at = below(size);
        fill(frame + at, 1 + below(size - at));
    }
    receive(subject, frame, below(8) ? size : below(size));
    if (below(8) == 0) {
        receive(subject, frame, size);
    }
}

/* Whatever came before, the link opens a new session. */
static void require_recovery(subject_t *subject)
{
    uint8_t message[LONGEST], frame[ZT_FRAME_SIZE(LONGEST)];
    const uint32_t session = 0xC0FFEE;
    const size_t size = plausible(subject, message, HELLO, session);
    const unsigned long frames_sent = subject->frames_sent;
    receive(subject, frame, zt_frame_encode(frame, message, size));
    REQUIRE(subject->link.session == session && subject->frames_sent > frames_sent);
}

static void fuzz_link(void)
{
    const size_t most = below(4) ? 4 : 80, real_size = below(2) ? 4 : 8;
    const size_t states = 1 + below(most), inputs = 1 + below(most), disturbances = below(most);
    const size_t extended = below(2), setpoints = extended * below(states + 1);
    const size_t wishes = extended * below(2) * inputs;
    const size_t values = states + inputs + disturbances + setpoints + extended + wishes;
    void *u = calloc(inputs, real_size), *target = setpoints ? calloc(setpoints, real_size) : NULL;
    subject_t subject = {
        .config = {
            .hash = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef",
            .sample_time = 0.5f,
            .period_ms = below(2),
            .states = (uint8_t)states,
            .inputs = (uint8_t)inputs,
            .disturbances = (uint8_t)disturbances,
            .real_size = (uint8_t)real_size,
            .x = malloc(states * real_size),
            .d = disturbances ? malloc(disturbances * real_size) : NULL,
            .u = u,
            .buffer = malloc(ZT_LINK_BUFFER_SIZE(values, real_size)),
            .write = check_sent,
            .context = &subject,
            .held = extended ? malloc(inputs * real_size) : NULL,
            .setpoint = setpoints ? malloc(setpoints * real_size) : NULL,
            .target = target,
            .setpoints = (uint8_t)setpoints,
            .wish = wishes ? malloc(wishes * real_size) : NULL,
        },
    };

    zt_frame_reader_init(&subject.sent, subject.sent_content, LONGEST);
    zt_link_init(&subject.link, &subject.config);
    subject.link.sequence = below(2) ? 0 : UINT32_MAX - below(10);
    for (int i = 0; i < MESSAGES_PER_ROUND; i++) {
        if (subject.config.period_ms && below(2)) {
            zt_link_poll(&subject.link, below(3));
        }
        if (below(50) == 0) {
            zt_link_close(&subject.link);
        }
        send_damaged(&subject);
    }
    require_recovery(&subject);
    free(subject.config.x);
    free(subject.config.d);
    free(subject.config.held);
    free(subject.config.setpoint);
    free(subject.config.wish);
    free(target);
    free(u);
    free(subject.config.buffer);
}

int main(int argc, char **argv)
{
    const unsigned long rounds = argc > 1 ? strtoul(argv[1], NULL, 10) : 1000;
    random_state = argc > 2 ? strtoul(argv[2], NULL, 10) : 1;
    for (unsigned long round = 0; round < rounds; round++) {
        fuzz_frame();
        fuzz_link();
    }
    for (int event = 0; event <= ZT_LINK_CLOSED; event++) {
        REQUIRE(events[event] > 0);
    }
    REQUIRE(extended_steps > 0 && wished_steps > 0);
    printf("%lu bytes, %lu steps, %lu refusals\n", events[ZT_LINK_NOTHING],
        events[ZT_LINK_MEASURED], events[ZT_LINK_REFUSED]);
    return 0;
}
