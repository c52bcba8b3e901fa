#include "frontend/decode/decode.h"

#include <criterion/criterion.h>
#include <glib.h>

static const DecodeRow *search_every_row(uint32_t word)
{
    const DecodeRow *best = NULL;
    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++) {
        if ((word & row->mask) == row->bits && (!best || (row->mask & best->mask) == best->mask))
            best = row;
    }
    return best;
}

Test(decode, the_tree_agrees_with_a_search_of_every_row)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++) {
        bool is_reached = false;
        for (unsigned bit = 0; bit < 32; bit++) {
            uint32_t word = row->bits | (g_rand_int(random) & ~row->mask), neighbour = word ^ 1U << bit;
            if (decode_find(word) != search_every_row(word) || decode_find(neighbour) != search_every_row(neighbour))
                cr_assert_fail("%08x or %08x is decoded wrongly", word, neighbour);
            is_reached |= decode_find(word) == row;
        }
        cr_expect(is_reached, "other rows hide %s", row->name);
    }
}

Test(decode, fields_may_be_split_or_signed)
{
    const uint32_t tbz = 0xb647ffc3; /* tbz x3, #40, .-8 */
    const DecodeRow *row = decode_find(tbz);

    cr_assert_str_eq(row->name, "TBZ");
    cr_expect_eq(row->traits, DECODE_BRANCH | DECODE_CONDITIONAL);
    cr_expect_eq(decode_field_value(decode_find_field(row, "bit"), tbz), 40);
    cr_expect_eq(decode_field_value(decode_find_field(row, "imm"), tbz), -2);
    cr_expect_eq(decode_with_field(decode_find_field(row, "bit"), tbz, 1), 0x360fffc3); /* tbz w3, #1, .-8 */
    cr_expect_null(decode_find_field(row, "rm"));
}
