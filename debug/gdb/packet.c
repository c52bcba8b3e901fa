#include "debug/gdb/packet.h"

#include <string.h>

enum {
    INTERRUPT = 3,
    ESCAPE = '}',
    ESCAPED_BIT = 0x20,
};

static void keep(GdbParser *parser, uint8_t byte)
{
    if (parser->length < GDB_PACKET_SIZE)
        parser->body[parser->length++] = (char)byte;
    else
        parser->has_overflowed = true;
}

static GdbInput finish(GdbParser *parser, int second_digit)
{
    parser->state = GDB_BETWEEN_PACKETS;
    parser->body[parser->length] = 0;
    if (parser->first_digit < 0 || second_digit < 0 || 16 * parser->first_digit + second_digit != parser->sum)
        return GDB_INPUT_CORRUPT;
    return parser->has_overflowed ? GDB_INPUT_OVERSIZED : GDB_INPUT_PACKET;
}

GdbInput gdb_parse_byte(GdbParser *parser, uint8_t byte)
{
    /* No packet holds this byte, so whatever came before it was cut short. */
    if (byte == '$') {
        parser->state = GDB_IN_BODY;
        parser->sum = parser->length = parser->has_overflowed = 0;
        return GDB_INPUT_NONE;
    }
    switch (parser->state) {
    case GDB_BETWEEN_PACKETS:
        return byte == INTERRUPT ? GDB_INPUT_INTERRUPT : byte == '-' ? GDB_INPUT_RESEND : GDB_INPUT_NONE;
    case GDB_AT_CHECKSUM:
        parser->first_digit = g_ascii_xdigit_value((char)byte);
        parser->state = GDB_IN_CHECKSUM;
        return GDB_INPUT_NONE;
    case GDB_IN_CHECKSUM:
        return finish(parser, g_ascii_xdigit_value((char)byte));
    default:
        break;
    }
    if (byte == '#') {
        parser->state = GDB_AT_CHECKSUM;
        return GDB_INPUT_NONE;
    }
    bool is_escaped = parser->state == GDB_IN_ESCAPE;
    parser->sum += byte;
    parser->state = byte == ESCAPE && !is_escaped ? GDB_IN_ESCAPE : GDB_IN_BODY;
    if (parser->state == GDB_IN_BODY)
        keep(parser, is_escaped ? byte ^ ESCAPED_BIT : byte);
    return GDB_INPUT_NONE;
}

void gdb_append_packet(GString *output, const char *body, size_t length)
{
    uint8_t sum = 0;

    g_string_append_c(output, '$');
    size_t start = output->len;
    for (size_t i = 0; i < length; i++) {
        bool is_special = body[i] && strchr("$#}*", body[i]);
        if (is_special)
            g_string_append_c(output, ESCAPE);
        g_string_append_c(output, is_special ? body[i] ^ ESCAPED_BIT : body[i]);
    }
    for (size_t i = start; i < output->len; i++)
        sum += output->str[i];
    g_string_append_printf(output, "#%02x", sum);
}

bool gdb_take(GdbText *text, const char *prefix)
{
    bool is_there = g_str_has_prefix(text->next, prefix);

    text->next += is_there ? strlen(prefix) : 0;
    return is_there;
}

bool gdb_take_number(GdbText *text, uint64_t *number)
{
    const char *next = text->next;

    for (*number = 0; g_ascii_isxdigit(*next); next++) {
        if (*number > UINT64_MAX / 16)
            return false;
        *number = 16 * *number + g_ascii_xdigit_value(*next);
    }
    bool has_digits = next != text->next;
    text->next = next;
    return has_digits;
}

bool gdb_take_pair(GdbText *text, uint64_t *first, uint64_t *second)
{
    return gdb_take_number(text, first) && gdb_take(text, ",") && gdb_take_number(text, second);
}

bool gdb_take_bytes(GdbText *text, void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++, text->next += 2) {
        if (!g_ascii_isxdigit(text->next[0]) || !g_ascii_isxdigit(text->next[1]))
            return false;
        ((uint8_t *)bytes)[i] = 16 * g_ascii_xdigit_value(text->next[0]) + g_ascii_xdigit_value(text->next[1]);
    }
    return true;
}

char *gdb_take_string(GdbText *text)
{
    GString *string = g_string_new("");

    for (char byte; gdb_take_bytes(text, &byte, 1);)
        g_string_append_c(string, byte);
    return g_string_free(string, false);
}

void gdb_append_hex(GString *text, const void *bytes, size_t size)
{
    static const char digits[] = "0123456789abcdef";

    for (const uint8_t *byte = bytes; size-- > 0; byte++) {
        g_string_append_c(text, digits[*byte / 16]);
        g_string_append_c(text, digits[*byte % 16]);
    }
}
