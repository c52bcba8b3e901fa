/*
 * How IrFlags describes the flags. Writing down a comparison takes two or three stores and no arithmetic, and most
 * that are written down are never read.
 */
#pragma once

#include "tcg-lite/state.h"

/* The low bits of IrFlags.how. */
typedef enum IrFlagsKind {
    IR_FLAGS_IMAGE,      /* a has the flags, at the IR_IMAGE_ bits. */
    IR_FLAGS_BORROW,     /* The same, with C inverted. */
    IR_FLAGS_FLOAT,      /* a says: unordered; else less, with C's bit; else equal, with Z's. */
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

/* Where a host finds it quickest to put them. */
enum {
    IR_IMAGE_V = 1 << 0,
    IR_IMAGE_C = 1 << 8,
    IR_IMAGE_UNORDERED = 1 << 10,
    IR_IMAGE_Z = 1 << 14,
    IR_IMAGE_N = 1 << 15,
};

/* The flags of a + b + carry. */
unsigned ir_flags_of_sum(bool wide, uint64_t a, uint64_t b, bool carry);
unsigned ir_flags_of_float(bool unordered, bool less, bool equal);
