/* What integer vector instructions do to their elements, apart from how they are encoded. */
#pragma once

#include "tcg-lite/vector.h"

/* How to read a vector. Results hold anything above `width`, and saturation there is ignored. */
typedef struct Lanes {
    IrRegion *ir;
    IrSize size;
    IrSize width;
    bool is_signed;
    bool is_quiet; /* Saturation leaves FPSR.QC alone, as in SVE. */
} Lanes;

/* Named after the instructions, less the S or U that `is_signed` stands for. */
typedef enum LaneOp {
    LANE_NONE,

    /* Of n. */
    LANE_ABS,
    LANE_NEG,
    LANE_QABS,
    LANE_QNEG,
    LANE_NOT,
    LANE_CLS,
    LANE_CLZ,
    LANE_CNT,
    LANE_RBIT,

    /* Of n and m. */
    LANE_AND,
    LANE_BIC,
    LANE_ORR,
    LANE_ORN,
    LANE_EOR,
    LANE_ADD,
    LANE_SUB,
    LANE_HADD,
    LANE_RHADD,
    LANE_HSUB,
    LANE_QADD,
    LANE_QSUB,
    LANE_MAX,
    LANE_MIN,
    LANE_ABD,
    LANE_CMEQ,
    LANE_CMGT,
    LANE_CMGE,
    LANE_CMLT,
    LANE_CMLE,
    LANE_CMTST,
    LANE_SHL,
    LANE_RSHL,
    LANE_QSHL,
    LANE_QRSHL,
    LANE_LSL, /* These two take all of m as an unsigned count. */
    LANE_SHR,
    LANE_MUL,
    LANE_MULH,
    LANE_DIV, /* Of 32 or 64 bits. */
    LANE_PMUL,
    LANE_QDMUL, /* Only as a long operation. */
    LANE_QDMULH,
    LANE_QRDMULH,
    LANE_DOT, /* Each 32-bit lane is the sum of four products of bytes. */

    /* Of the destination d too. */
    LANE_BSL,
    LANE_BIT,
    LANE_BIF,
    LANE_QRDMLAH,
    LANE_QRDMLSH,
    LANE_QADD_MIXED, /* SUQADD and USQADD: d + n, where n has the other signedness. */
} LaneOp;

/* How a wide lane is made to fit one of half its size. */
typedef enum Narrowing {
    NARROW_TRUNCATE,
    NARROW_SATURATE,
    NARROW_TO_UNSIGNED, /* A signed lane, saturated. */
} Narrowing;

/* The same number of lanes, each twice the size. */
static inline Lanes lanes_widened(Lanes lanes)
{
    lanes.width = lanes.width == lanes.size ? lanes.size + 1 : IR_SIZE_128;
    lanes.size++;
    return lanes;
}

static inline Lanes lanes_unsigned(Lanes lanes)
{
    lanes.is_signed = false;
    return lanes;
}

static inline IrValue lanes_splat(Lanes lanes, uint64_t value)
{
    return ir_vsplat(lanes.ir, lanes.size, value);
}

/* lanes.c. Operands that the operation does not have are ignored. */
IrValue lanes_apply(Lanes lanes, LaneOp op, IrValue d, IrValue n, IrValue m);
/* Sets FPSR.QC if any bit is set. */
void lanes_note_saturation(Lanes lanes, IrValue bits);
/* For results whose only overflow is to the least number, which they cannot otherwise be. */
IrValue lanes_saturate_wrapped(Lanes lanes, IrValue value);

static inline IrValue lanes_binary(Lanes lanes, LaneOp op, IrValue n, IrValue m)
{
    return lanes_apply(lanes, op, IR_NONE, n, m);
}

/* d op value, or just the value for LANE_NONE. */
static inline IrValue lanes_accumulate(Lanes lanes, LaneOp op, IrValue d, IrValue value)
{
    return op == LANE_NONE ? value : lanes_binary(lanes, op, d, value);
}

/* lanes_shift.c. A count to the right is from 1 to the lane's bits; one to the left is below that. */
IrValue lanes_shift_right(Lanes lanes, bool rounds, IrValue n, unsigned count);
IrValue lanes_shift_left_saturating(Lanes lanes, bool to_unsigned, IrValue n, unsigned count);
/* SLI and SRI: fills the bits that a shift, IR_OP_vshl or IR_OP_vshr, emptied from d. */
IrValue lanes_insert(Lanes lanes, IrOp shift, unsigned count, IrValue d, IrValue shifted);
/* By the signed low byte of each lane of m. */
IrValue lanes_shift_by(Lanes lanes, bool rounds, bool saturates, IrValue n, IrValue m);

/* lanes_resize.c. `lanes` are the narrow ones. */
IrValue lanes_widen(Lanes lanes, bool high, IrValue n);
/* The operation on the widened lanes of one half of n and m. */
IrValue lanes_long(Lanes lanes, LaneOp op, bool high, IrValue n, IrValue m);
/* The even or the odd lanes, extended in place. */
IrValue lanes_alternate(Lanes lanes, bool odd, IrValue n);
IrValue lanes_add_neighbours(Lanes lanes, IrValue n);
/* Wide lanes, shifted right by a count that may be 0, narrowed into the low half. */
IrValue lanes_narrow(Lanes lanes, Narrowing how, bool rounds, IrValue n, unsigned count);

enum {
    MAX_MEMBERS = 4
};

/* Either the registers of a structure's members, or the consecutive pieces of memory that they fill. */
typedef struct Vectors {
    IrValue v[MAX_MEMBERS];
} Vectors;

/* lanes_move.c */
Vectors lanes_deinterleave(IrRegion *ir, IrSize size, unsigned members, Vectors vectors);
Vectors lanes_interleave(IrRegion *ir, IrSize size, unsigned members, Vectors vectors);
/* TRN1 and TRN2: the even or the odd lanes of n and m, by turns. */
IrValue lanes_transpose(IrRegion *ir, IrSize size, bool odd, IrValue n, IrValue m);
/* Reverses the lanes within each container. */
IrValue lanes_reverse(IrRegion *ir, IrSize size, IrSize container, IrValue n);
/* Combines all lanes in lane 0. */
IrValue lanes_reduce(Lanes lanes, LaneOp op, IrValue n);

/* lanes_bits.c */
IrValue lanes_count_leading_zeros(Lanes lanes, IrValue n);
IrValue lanes_count_ones(Lanes lanes, IrValue n);
IrValue lanes_reverse_bits(Lanes lanes, IrValue n);
/* Of the low byte of each lane of m. */
IrValue lanes_polynomial_product(Lanes lanes, IrValue n, IrValue m);
