/* The framing of GDB's remote protocol, and the pieces that its packets are made of. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    GDB_PACKET_SIZE = 0x8000, /* The longest body that is accepted. */
};

typedef enum GdbInput {
    GDB_INPUT_NONE,
    GDB_INPUT_PACKET,
    GDB_INPUT_OVERSIZED,
    GDB_INPUT_CORRUPT,
    GDB_INPUT_INTERRUPT,
    GDB_INPUT_RESEND,
} GdbInput;

/* It starts as all zero. */
typedef struct GdbParser {
    enum {
        GDB_BETWEEN_PACKETS,
        GDB_IN_BODY,
        GDB_IN_ESCAPE,
        GDB_AT_CHECKSUM,
        GDB_IN_CHECKSUM,
    } state;
    uint8_t sum;
    int first_digit;
    bool has_overflowed;
    size_t length;
    char body[GDB_PACKET_SIZE + 1]; /* Without its escapes, and followed by a zero. */
} GdbParser;

GdbInput gdb_parse_byte(GdbParser *parser, uint8_t byte);
/* Appends a packet that holds these bytes. */
void gdb_append_packet(GString *output, const char *body, size_t length);

/* What is left of a packet's body. A zero follows its end. */
typedef struct GdbText {
    const char *next, *end;
} GdbText;

/* Each of these returns whether the text goes on with what it asks for, and if so takes that. */
bool gdb_take(GdbText *text, const char *prefix);
bool gdb_take_number(GdbText *text, uint64_t *number);
/* Two numbers with a comma between. */
bool gdb_take_pair(GdbText *text, uint64_t *first, uint64_t *second);
bool gdb_take_bytes(GdbText *text, void *bytes, size_t size);
/* As many bytes in hexadecimal as there are, as a string for g_free(). */
char *gdb_take_string(GdbText *text);

static inline size_t gdb_text_length(const GdbText *text)
{
    return text->end - text->next;
}

void gdb_append_hex(GString *text, const void *bytes, size_t size);
