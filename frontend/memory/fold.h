/*
 * How 48-bit guest addresses fit into the host's 47 bits: one with bit 47 set has that bit cleared and bit 46 inverted.
 * Clearing bit 47 alone would be quicker, but a pointer that the guest cuts to 47 bits would then go on working.
 * A folded address folds to itself. docs/memory-layouts.md shows what lies where.
 */
#pragma once

#include <stdint.h>

enum {
    HOST_ADDRESS_BITS = 47
};

#define FOLD_BIT (UINT64_C(1) << HOST_ADDRESS_BITS)
#define FOLD_MASK (FOLD_BIT | FOLD_BIT >> 1)
/* Each aligned stretch of this size folds as one piece. */
#define FOLD_WINDOW (FOLD_BIT >> 1)
