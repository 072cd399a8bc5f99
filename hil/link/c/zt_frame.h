/* Frames on a byte stream: a zero, COBS(content, CRC-32), a zero. See docs/protocol.md. */
#ifndef ZT_FRAME_H
#define ZT_FRAME_H

#include <stddef.h>
#include <stdint.h>

#define ZT_FRAME_CRC_SIZE 4u

/* The most bytes that a frame with `content` bytes takes on the wire. */
#define ZT_FRAME_SIZE(content) \
    ((content) + ZT_FRAME_CRC_SIZE + ((content) + ZT_FRAME_CRC_SIZE) / 254u + 3u)

typedef struct {
    uint8_t *content;
    size_t capacity;
    size_t size;      /* decoded so far; `capacity + 1` once the frame has overflowed */
    uint8_t left;     /* bytes left in the current COBS block */
    uint8_t zero_due; /* a zero stands between the current block and the next */
} zt_frame_reader_t;

/* Frames whose content and CRC exceed `capacity` are dropped. */
void zt_frame_reader_init(zt_frame_reader_t *reader, uint8_t *content, size_t capacity);

/* Take one byte. Returns the size of `reader->content` if that ends a sound frame, and else 0. */
size_t zt_frame_read(zt_frame_reader_t *reader, uint8_t byte);

/* Write `size` bytes of content to `frame`, which holds ZT_FRAME_SIZE(size). Returns its size. */
size_t zt_frame_encode(uint8_t *frame, const uint8_t *content, size_t size);

#endif
