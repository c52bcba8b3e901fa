/* The decode table as data. It holds no pointers, so that a start has nothing to relocate. */
#pragma once

#include "frontend/features.h"

enum {
#define TRAIT(name) DECODE_##name##_BIT,
#include "frontend/decode/traits.def"
#undef TRAIT
};

enum {
#define TRAIT(name) DECODE_##name = 1 << DECODE_##name##_BIT,
#include "frontend/decode/traits.def"
#undef TRAIT
};

typedef struct DecodeField {
    uint32_t mask; /* Its value is these bits of the word, packed together. */
    bool is_signed;
    char name[19];
} DecodeField;

typedef struct DecodeRow {
    uint32_t mask, bits; /* It matches if (word & mask) == bits, unless a more specific row does. */
    FeatureSet features;
    uint16_t first_field; /* In decode_fields. */
    uint8_t field_count;
    uint32_t traits;
    char name[32]; /* The mnemonic, then perhaps an underscore and the form. */
} DecodeRow;

extern const DecodeRow decode_rows[];
extern const unsigned decode_row_count;
extern const DecodeField decode_fields[];

/* The word's row, whatever features the CPU has, or NULL. Reserved values of its fields are not looked for. */
const DecodeRow *decode_find(uint32_t word);
/* Or NULL. */
const DecodeField *decode_find_field(const DecodeRow *row, const char *name);
int32_t decode_field_value(const DecodeField *field, uint32_t word);
/* The value of a field that the row is known to have. */
int32_t decode_named_field(const DecodeRow *row, const char *name, uint32_t word);
/* The word with the field replaced by the low bits of `value`. */
uint32_t decode_with_field(const DecodeField *field, uint32_t word, uint32_t value);

/* The traits of the word's row, or 0. */
static inline unsigned decode_traits(uint32_t word)
{
    const DecodeRow *row = decode_find(word);
    return row ? row->traits : 0;
}

/* A64 keeps Rd or Rt, Rn and Rm in the same places in every instruction that has them. */
enum {
    DECODE_RD_BITS = 31,
    DECODE_RN_BITS = 31 << 5,
    DECODE_OTHER_REGISTER_BITS = 0x7ff << 10 | DECODE_RD_BITS, /* Of an exclusive: all but Rn, and its ordering too. */
};

static inline unsigned decode_rd(uint32_t word)
{
    return word % 32;
}

static inline unsigned decode_rn(uint32_t word)
{
    return (word >> 5) % 32;
}

static inline unsigned decode_rm(uint32_t word)
{
    return (word >> 16) % 32;
}

/* Whether one word is a load, and the other the store that is encoded alike but for the `ignored` bits. */
bool decode_is_store_for(uint32_t load, uint32_t store, uint32_t ignored);

/*
 * The decision tree behind decode_find(), from node 0. A word goes on to node `first + (word >> shift & mask)`. A
 * node with no mask is a leaf, whose rows are listed from decode_candidates[first] up to DECODE_NO_ROW.
 */
typedef struct DecodeNode {
    uint8_t shift, mask;
    uint16_t first;
} DecodeNode;

enum {
    DECODE_NO_ROW = UINT16_MAX
};

extern const DecodeNode decode_tree[];
extern const uint16_t decode_candidates[];
