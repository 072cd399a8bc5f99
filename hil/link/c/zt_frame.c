#include "zt_frame.h"

#define FULL_BLOCK 0xFFu
#define CRC_POLYNOMIAL 0xEDB88320u
#define CRC_RESIDUE 0x2144DF1Cu /* the CRC of any content followed by its own CRC */

static uint32_t crc32(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1u ? CRC_POLYNOMIAL : 0u);
        }
    }
    return ~crc;
}

static void restart(zt_frame_reader_t *reader)
{
    reader->size = 0;
    reader->left = 0;
    reader->zero_due = 0;
}

void zt_frame_reader_init(zt_frame_reader_t *reader, uint8_t *content, size_t capacity)
{
    reader->content = content;
    reader->capacity = capacity;
    restart(reader);
}

static void append(zt_frame_reader_t *reader, uint8_t byte)
{
    if (reader->size < reader->capacity) {
        reader->content[reader->size++] = byte;
    } else {
        reader->size = reader->capacity + 1;
    }
}

static size_t finish(zt_frame_reader_t *reader)
{
    const size_t size = reader->size;
    const int whole = reader->left == 0 && size > ZT_FRAME_CRC_SIZE && size <= reader->capacity;
    restart(reader);
    return whole && crc32(reader->content, size) == CRC_RESIDUE ? size - ZT_FRAME_CRC_SIZE : 0;
}

size_t zt_frame_read(zt_frame_reader_t *reader, uint8_t byte)
{
    if (byte == 0) {
        return finish(reader);
    }
    if (reader->left > 0) {
        append(reader, byte);
        reader->left--;
    } else {
        if (reader->zero_due) {
            append(reader, 0);
        }
        reader->left = (uint8_t)(byte - 1u);
        reader->zero_due = byte != FULL_BLOCK;
    }
    return 0;
}

size_t zt_frame_encode(uint8_t *frame, const uint8_t *content, size_t size)
{
    const uint32_t crc = crc32(content, size);
    size_t block = 1; /* where the current block's length goes */
    size_t end = 2;
    frame[0] = 0;
    for (size_t i = 0; i < size + ZT_FRAME_CRC_SIZE; i++) {
        const uint8_t byte = (uint8_t)(i < size ? content[i] : crc >> (8 * (i - size)));
        if (end - block == FULL_BLOCK) {
            frame[block] = FULL_BLOCK;
            block = end++;
        }
        if (byte == 0) {
            frame[block] = (uint8_t)(end - block);
            block = end++;
        } else {
            frame[end++] = byte;
        }
    }
    frame[block] = (uint8_t)(end - block);
    frame[end++] = 0;
    return end;
}
