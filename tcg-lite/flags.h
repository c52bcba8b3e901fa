/*
 * How IrFlags describes the flags. Writing down a comparison takes two or three stores and no arithmetic, and most
 * that are written down are never read.
 */
#pragma once

#include "tcg-lite/state.h"

/* The low bits of IrFlags.how. */
typedef enum IrFlagsKind {
    IR_FLAGS_BYTES,      /* Bytes 0 to 3 of a are V, C, Z and N. */
    IR_FLAGS_FLOAT,      /* Bytes 0 to 2 of a say: unordered; else less; else equal. */
    IR_FLAGS_SUB,        /* a - b */
    IR_FLAGS_ADD,        /* a + b */
    IR_FLAGS_AND,        /* a & b */
    IR_FLAGS_DIFFERENCE, /* a is what subtracting b gave. */
    IR_FLAGS_SUM,        /* a is what adding b gave. */
} IrFlagsKind;

enum {
    IR_FLAGS_KIND_MASK = 7,
    IR_FLAGS_WIDE = 1 << 3,      /* The operation has 64 bits. */
    IR_FLAGS_IMMEDIATE = 1 << 4, /* b is not stored: it is the signed number in the upper bits of `how`. */
    IR_FLAGS_IMMEDIATE_SHIFT = 8,
};

/* The flags of a + b + carry. */
unsigned ir_flags_of_sum(bool wide, uint64_t a, uint64_t b, bool carry);
unsigned ir_flags_of_float(bool unordered, bool less, bool equal);
