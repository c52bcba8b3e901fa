/* Bytes that grow at their end. Unlike GByteArray it is inline, since translation appends a few bytes at a time. */
#pragma once

#include <glib.h>
#include <stdint.h>
#include <string.h>

/* All zero is empty. */
typedef struct Buffer {
    uint8_t *bytes;
    size_t size, room;
} Buffer;

/* Adds bytes that are not yet set, and returns them. Earlier ones may move. */
static inline void *buffer_extend(Buffer *buffer, size_t size)
{
    enum {
        LEAST_ROOM = 256
    };

    if (!buffer->bytes || buffer->size + size > buffer->room) {
        buffer->room = MAX(2 * (buffer->size + size), (size_t)LEAST_ROOM);
        buffer->bytes = g_realloc(buffer->bytes, buffer->room);
    }
    buffer->size += size;
    return buffer->bytes + buffer->size - size;
}

static inline void buffer_append(Buffer *buffer, const void *bytes, size_t size)
{
    memcpy(buffer_extend(buffer, size), bytes, size);
}

/* Pads with a byte, up to a multiple of a power of two. */
static inline void buffer_align(Buffer *buffer, size_t alignment, uint8_t padding)
{
    size_t size = -buffer->size & (alignment - 1);
    memset(buffer_extend(buffer, size), padding, size);
}

static inline void buffer_free(Buffer *buffer)
{
    g_free(buffer->bytes);
    *buffer = (Buffer){ 0 };
}

/* For a buffer that holds items of one type. */
#define BUFFER_ADD(buffer, Type) (*(Type *)buffer_extend(buffer, sizeof(Type)))
#define BUFFER_ITEMS(buffer, Type) ((Type *)(buffer)->bytes)
#define BUFFER_COUNT(buffer, Type) ((buffer)->size / sizeof(Type))
