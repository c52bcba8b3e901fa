/* Sums of products of bytes, whose two operands need not have the same signedness. */
#pragma once

#include "frontend/simd/lanes.h"

typedef struct Bytes {
    IrValue value;
    bool is_signed;
} Bytes;

/* Each 32-bit lane is the sum of four products. */
IrValue lanes_byte_dot(IrRegion *ir, Bytes n, Bytes m);
/* The 2x2 product of two rows in n and two columns in m. */
IrValue lanes_byte_matrix_product(IrRegion *ir, Bytes n, Bytes m);
