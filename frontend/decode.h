/* The decode table as data. It holds no pointers, so that a start has nothing to relocate. */
#pragma once

#include "frontend/features.h"

/* A row with no trait computes on registers alone. */
enum {
    DECODE_MEMORY = 1 << 0,  /* Accesses memory at base `rn`, with index `rm` if it has one. */
    DECODE_LITERAL = 1 << 1, /* Loads relative to the program counter. */
    DECODE_BRANCH = 1 << 2,
    DECODE_SYSTEM = 1 << 3, /* Has effects or results that differ from one machine to another. */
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
    uint8_t traits;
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
/* The word with the field replaced by the low bits of `value`. */
uint32_t decode_with_field(const DecodeField *field, uint32_t word, uint32_t value);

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
