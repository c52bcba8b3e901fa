/* The expected bytes follow the overview of the remote protocol in GDB's manual. */
#include "debug/gdb/packet.h"

#include <criterion/criterion.h>
#include <criterion/new/assert.h>

static GdbParser parser;

/* Returns the last input that the bytes make up. */
static GdbInput parse(const char *bytes, size_t size)
{
    GdbInput last = GDB_INPUT_NONE;
    for (size_t i = 0; i < size; i++) {
        GdbInput input = gdb_parse_byte(&parser, bytes[i]);
        last = input == GDB_INPUT_NONE ? last : input;
    }
    return last;
}

#define PARSE(text) parse(text, sizeof(text) - 1)

Test(gdb_packet, checks_the_sum)
{
    cr_expect(eq(int, PARSE("+$OK#9a"), GDB_INPUT_PACKET));
    cr_expect(eq(str, parser.body, "OK"));
    cr_expect(eq(int, PARSE("$OK#9b"), GDB_INPUT_CORRUPT));
    cr_expect(eq(int, PARSE("$OK#z!"), GDB_INPUT_CORRUPT));
}

Test(gdb_packet, starts_afresh_after_one_that_was_cut_short)
{
    cr_expect(eq(int, PARSE("$m40}$OK#9$g#67"), GDB_INPUT_PACKET));
    cr_expect(eq(str, parser.body, "g"));
}

Test(gdb_packet, interrupts_only_between_packets)
{
    cr_expect(eq(int, PARSE("\3"), GDB_INPUT_INTERRUPT));
    cr_expect(eq(int, PARSE("$\3"), GDB_INPUT_NONE));
}

Test(gdb_packet, carries_every_byte)
{
    char bytes[256];
    g_autoptr(GString) packet = g_string_new("");

    gdb_append_packet(packet, "}", 1);
    cr_expect(eq(str, packet->str, "$}]#da"));
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)i;
    gdb_append_packet(packet, bytes, sizeof bytes);
    cr_assert(eq(int, parse(packet->str, packet->len), GDB_INPUT_PACKET));
    cr_expect(parser.length == sizeof bytes && memcmp(parser.body, bytes, sizeof bytes) == 0);
}

Test(gdb_packet, refuses_one_byte_more_than_it_announces)
{
    g_autofree char *body = g_strnfill(GDB_PACKET_SIZE + 1, 'x');
    g_autoptr(GString) packet = g_string_new("");

    gdb_append_packet(packet, body, GDB_PACKET_SIZE + 1);
    cr_expect(eq(int, parse(packet->str, packet->len), GDB_INPUT_OVERSIZED));
    gdb_append_packet(packet, body, GDB_PACKET_SIZE);
    cr_expect(eq(int, parse(packet->str, packet->len), GDB_INPUT_PACKET));
}
