/* Builds the operations of ops_vector.def, for any lane size. What the host lacks is made of what it has. */
#pragma once

#include "tcg-lite/build.h"

enum {
    IR_VECTOR_BYTES = 16,
    IR_ZERO_BYTE = 0x80, /* In the pattern of a shuffle. */
};

/* The imm of vpick, and the order of ir_vpermute32(): lane numbers, for lane 0 first. */
#define IR_PICK(first, second, third, fourth) ((first) | (second) << 2 | (third) << 4 | (fourth) << 6)

static inline unsigned ir_lane_bits(IrSize lane)
{
    return 8U << lane;
}

static inline unsigned ir_lane_count(IrSize lane)
{
    return IR_VECTOR_BYTES >> lane;
}

static inline uint64_t ir_lane_mask(IrSize lane)
{
    return UINT64_MAX >> (64 - ir_lane_bits(lane));
}

static inline uint64_t ir_lane_sign(IrSize lane)
{
    return UINT64_C(1) << (ir_lane_bits(lane) - 1);
}

/* The K that sha1_rounds adds in each stage. */
static inline uint32_t ir_sha1_constant(unsigned stage)
{
    static const uint32_t constants[] = { 0x5a827999, 0x6ed9eba1, 0x8f1bbcdc, 0xca62c1d6 };

    return constants[stage];
}

uint64_t ir_lane(const IrVector *vector, IrSize lane, unsigned index);
int64_t ir_signed_lane(const IrVector *vector, IrSize lane, unsigned index);
void ir_set_lane(IrVector *vector, IrSize lane, unsigned index, uint64_t value);

/* The value of any operation of ops_vector.def. Integer operands and results are in u64[0]. */
IrVector ir_eval_vector(const IrInst *inst, const IrVector operands[IR_MAX_ARGS]);

/* From the back end: whether it lowers the operation at this lane size. */
bool ir_host_has_vector_op(const IrRegion *ir, IrOp op, IrSize lane);

/* Any operation of ops_vector.def, given its op, aux, args and imm. */
IrValue ir_vector_op(IrRegion *ir, IrInst inst);

static inline IrValue ir_vop_imm(IrRegion *ir, IrOp op, IrSize lane, IrValue a, IrValue b, unsigned imm)
{
    return ir_vector_op(ir, (IrInst){ .op = op, .aux = lane, .args = { a, b }, .imm = imm });
}

static inline IrValue ir_vop(IrRegion *ir, IrOp op, IrSize lane, IrValue a, IrValue b)
{
    return ir_vop_imm(ir, op, lane, a, b, 0);
}

static inline IrValue ir_vop3(IrRegion *ir, IrOp op, IrValue a, IrValue b, IrValue c)
{
    return ir_vector_op(ir, (IrInst){ .op = op, .args = { a, b, c } });
}

/* ir_vand(ir, a, b), and likewise. */
#define IR_BITWISE(name)                                                \
    static inline IrValue ir_##name(IrRegion *ir, IrValue a, IrValue b) \
    {                                                                   \
        return ir_vop(ir, IR_OP_##name, IR_SIZE_8, a, b);               \
    }
IR_BITWISE(vand)
IR_BITWISE(vor)
IR_BITWISE(vxor)
IR_BITWISE(vandn)
#undef IR_BITWISE

/* ir_vadd(ir, lane, a, b), and likewise. */
#define IR_LANEWISE(name)                                                            \
    static inline IrValue ir_##name(IrRegion *ir, IrSize lane, IrValue a, IrValue b) \
    {                                                                                \
        return ir_vop(ir, IR_OP_##name, lane, a, b);                                 \
    }
IR_LANEWISE(vadd)
IR_LANEWISE(vsub)
IR_LANEWISE(vmul)
IR_LANEWISE(veq)
IR_LANEWISE(vgt)
IR_LANEWISE(vzip_low)
IR_LANEWISE(vzip_high)
#undef IR_LANEWISE

/* ir_vshl(ir, lane, a, count), and likewise. */
#define IR_SHIFT(name)                                                                    \
    static inline IrValue ir_##name(IrRegion *ir, IrSize lane, IrValue a, unsigned count) \
    {                                                                                     \
        return ir_vop_imm(ir, IR_OP_##name, lane, a, IR_NONE, count);                     \
    }
IR_SHIFT(vshl)
IR_SHIFT(vshr)
IR_SHIFT(vsar)
#undef IR_SHIFT

/* Constants. */
IrValue ir_vzero(IrRegion *ir);
IrValue ir_vsplat(IrRegion *ir, IrSize lane, uint64_t value);

IrValue ir_vnot(IrRegion *ir, IrValue a);
IrValue ir_vneg(IrRegion *ir, IrSize lane, IrValue a);
IrValue ir_vrotate_left(IrRegion *ir, IrSize lane, IrValue a, unsigned count);
/* Bit by bit. */
IrValue ir_vselect(IrRegion *ir, IrValue mask, IrValue if_set, IrValue if_clear);
/* All ones in the lanes where the condition holds between a and b: IR_EQ, NE, CS, CC, HI, LS, GE, LT, GT or LE. */
IrValue ir_vcompare(IrRegion *ir, IrCondition condition, IrSize lane, IrValue a, IrValue b);
/* All ones in the negative lanes. */
IrValue ir_vsign(IrRegion *ir, IrSize lane, IrValue a);

/* An IR_ARITHMETIC operation on each pair of lanes, of 32 or 64 bits. */
IrValue ir_vby_lane(IrRegion *ir, IrOp op, IrSize lane, IrValue a, IrValue b);

static inline IrValue ir_vbyte_signs(IrRegion *ir, IrValue a)
{
    return ir_vop(ir, IR_OP_vbyte_signs, IR_SIZE_8, a, IR_NONE);
}

/* Zeroes all but the low `size`, unless that is known to be so. IR_SIZE_128 yields a. */
IrValue ir_vlow(IrRegion *ir, IrSize size, IrValue a);
/* Byte i is byte pattern.u8[i] of a, or zero for IR_ZERO_BYTE. */
IrValue ir_vshuffle(IrRegion *ir, IrValue a, IrVector pattern);
IrValue ir_vpermute32(IrRegion *ir, IrValue a, unsigned order);
/* Bytes `first` to `first + 15` of a followed by b. */
IrValue ir_vwindow(IrRegion *ir, IrValue a, IrValue b, unsigned first);
/* The even lanes of a and the odd lanes of b, each in its place. */
IrValue ir_valternate(IrRegion *ir, IrSize lane, IrValue a, IrValue b);
/* Deals the lanes in turn onto 2 or 4 piles, which lie one after the other. */
IrValue ir_vdeal(IrRegion *ir, IrSize lane, unsigned piles, IrValue a);
/* The even or odd lanes of a, then those of b. */
IrValue ir_vunzip(IrRegion *ir, IrSize lane, bool odd, IrValue a, IrValue b);
/* The lanes of one half, each extended to twice its size. */
IrValue ir_vwiden(IrRegion *ir, IrSize lane, bool is_signed, bool high, IrValue a);
/* The opposite: `lane` is the size that each is cut to. The high half is zero. */
IrValue ir_vnarrow(IrRegion *ir, IrSize lane, IrValue a);

/* Copies of one lane, or of an integer. */
IrValue ir_vbroadcast_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned index);
IrValue ir_vbroadcast(IrRegion *ir, IrSize lane, IrValue integer);
/* One lane moved to lane 0, the rest zero. */
IrValue ir_visolate_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned index);
/* a, with lane `to` replaced by lane `from` of b. */
IrValue ir_vcopy_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned to, IrValue b, unsigned from);
IrValue ir_vinsert(IrRegion *ir, IrSize lane, IrValue a, unsigned index, IrValue integer);
/* Zero-extended. */
IrValue ir_vextract(IrRegion *ir, IrSize lane, IrValue a, unsigned index);

/* Sets these bits in an aligned vector of the client's state. */
void ir_vor_field(IrRegion *ir, size_t offset, IrValue bits);

/* A bit for each byte of the vector that is known to be zero. */
unsigned ir_vzero_bytes(const IrRegion *ir, IrValue a);
/* A value with the same low `size` as a, from before any zeroing of the rest: for readers of only that part. */
IrValue ir_vonly_low(const IrRegion *ir, IrSize size, IrValue a);

static inline bool ir_vis_zero_above(const IrRegion *ir, IrSize size, IrValue a)
{
    return (ir_vzero_bytes(ir, a) | ((1U << (1U << size)) - 1)) == UINT16_MAX;
}
