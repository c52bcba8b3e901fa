#include "frontend/decode/decode.h"

#include <string.h>

const DecodeRow *decode_find(uint32_t word)
{
    DecodeNode node = decode_tree[0];
    while (node.mask)
        node = decode_tree[node.first + (word >> node.shift & node.mask)];
    for (const uint16_t *index = &decode_candidates[node.first]; *index != DECODE_NO_ROW; index++) {
        const DecodeRow *row = &decode_rows[*index];
        if ((word & row->mask) == row->bits)
            return row;
    }
    return NULL;
}

const DecodeField *decode_find_field(const DecodeRow *row, const char *name)
{
    const DecodeField *fields = &decode_fields[row->first_field];
    for (unsigned i = 0; i < row->field_count; i++) {
        if (strcmp(fields[i].name, name) == 0)
            return &fields[i];
    }
    return NULL;
}

int32_t decode_field_value(const DecodeField *field, uint32_t word)
{
    uint32_t value = 0;
    unsigned width = 0;
    for (uint32_t left = field->mask; left; left &= left - 1)
        value |= (word >> __builtin_ctz(left) & 1) << width++;
    uint32_t sign = field->is_signed ? (uint32_t)(UINT64_C(1) << width >> 1) : 0;
    return (int32_t)((value ^ sign) - sign);
}

int32_t decode_named_field(const DecodeRow *row, const char *name, uint32_t word)
{
    return decode_field_value(decode_find_field(row, name), word);
}

bool decode_is_store_for(uint32_t load, uint32_t store, uint32_t ignored)
{
    uint32_t difference = (load ^ store) & ~ignored;
    const uint32_t direction = 1 << 22;

    return difference == direction && decode_traits(load) & DECODE_LOAD && decode_traits(store) & DECODE_STORE;
}

uint32_t decode_with_field(const DecodeField *field, uint32_t word, uint32_t value)
{
    word &= ~field->mask;
    for (uint32_t left = field->mask; left; left &= left - 1, value >>= 1)
        word |= (value & 1) << __builtin_ctz(left);
    return word;
}
