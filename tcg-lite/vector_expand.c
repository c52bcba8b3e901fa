/* Vector operations that the host lacks at some lane size, in terms of simpler ones. */
#include "tcg-lite/vector_internal.h"

static IrValue signed_saturating(IrRegion *ir, IrSize lane, bool subtract, IrValue a, IrValue b)
{
    IrValue wrapped = subtract ? ir_vsub(ir, lane, a, b) : ir_vadd(ir, lane, a, b);
    IrValue possible = ir_vxor(ir, subtract ? a : wrapped, b);
    IrValue overflowed = ir_vsign(ir, lane, ir_vand(ir, possible, ir_vxor(ir, a, wrapped)));
    IrValue sign = ir_vshr(ir, lane, a, ir_lane_bits(lane) - 1);
    IrValue limit = ir_vadd(ir, lane, sign, ir_vsplat(ir, lane, ir_lane_sign(lane) - 1));

    return ir_vselect(ir, overflowed, limit, wrapped);
}

static IrValue multiply_bytes(IrRegion *ir, IrValue a, IrValue b)
{
    IrValue low_bytes = ir_vsplat(ir, IR_SIZE_16, 0xff);
    IrValue even = ir_vand(ir, ir_vmul(ir, IR_SIZE_16, a, b), low_bytes);
    IrValue odd_of_a = ir_vshr(ir, IR_SIZE_16, a, 8);

    return ir_vor(ir, even, ir_vmul(ir, IR_SIZE_16, odd_of_a, ir_vandn(ir, b, low_bytes)));
}

static IrValue multiply_64(IrRegion *ir, IrValue a, IrValue b)
{
    IrValue crossed = ir_vop(ir, IR_OP_vumul_even, IR_SIZE_32, ir_vshr(ir, IR_SIZE_64, a, 32), b);

    crossed =
        ir_vadd(ir, IR_SIZE_64, crossed, ir_vop(ir, IR_OP_vumul_even, IR_SIZE_32, ir_vshr(ir, IR_SIZE_64, b, 32), a));
    crossed = ir_vshl(ir, IR_SIZE_64, crossed, 32);
    return ir_vadd(ir, IR_SIZE_64, crossed, ir_vop(ir, IR_OP_vumul_even, IR_SIZE_32, a, b));
}

/* With a byte in the top half of each wide lane, the high half of a wide product is the product of the bytes. */
static IrValue multiply_bytes_high(IrRegion *ir, IrOp op, IrValue a, IrValue b)
{
    IrValue tops = ir_vsplat(ir, IR_SIZE_16, 0xff00), even_of_a = ir_vshl(ir, IR_SIZE_16, a, 8);
    IrValue even = ir_vshr(ir, IR_SIZE_16, ir_vop(ir, op, IR_SIZE_16, even_of_a, ir_vshl(ir, IR_SIZE_16, b, 8)), 8);
    IrValue odd_of_a = ir_vand(ir, a, tops);

    return ir_vor(ir, even, ir_vand(ir, ir_vop(ir, op, IR_SIZE_16, odd_of_a, ir_vand(ir, b, tops)), tops));
}

/* The three operations that keep the top of a product, on 32-bit lanes. */
static IrValue multiply_high(IrRegion *ir, IrOp op, IrValue a, IrValue b)
{
    bool is_fraction = op == IR_OP_vmul_fraction;
    IrOp multiply = op == IR_OP_vumulh ? IR_OP_vumul_even : IR_OP_vsmul_even;
    IrValue rounding = ir_vsplat(ir, IR_SIZE_64, is_fraction ? 1U << 30 : 0);

    IrValue even = ir_vadd(ir, IR_SIZE_64, ir_vop(ir, multiply, IR_SIZE_32, a, b), rounding);
    even = ir_vshr(ir, IR_SIZE_64, even, 32 - is_fraction);
    IrValue odd_of_a = ir_vpermute32(ir, a, IR_PICK(1, 1, 3, 3));
    IrValue odd = ir_vop(ir, multiply, IR_SIZE_32, odd_of_a, ir_vpermute32(ir, b, IR_PICK(1, 1, 3, 3)));
    odd = ir_vshl(ir, IR_SIZE_64, ir_vadd(ir, IR_SIZE_64, odd, rounding), is_fraction);
    return ir_valternate(ir, IR_SIZE_32, even, odd);
}

static IrValue shift_bytes(IrRegion *ir, IrOp op, IrValue a, unsigned count)
{
    if (op == IR_OP_vshl && count == 1)
        return ir_vadd(ir, IR_SIZE_8, a, a);
    IrValue shifted = ir_vop_imm(ir, op, IR_SIZE_16, a, IR_NONE, count);
    return ir_vand(ir, shifted, ir_vsplat(ir, IR_SIZE_8, op == IR_OP_vshl ? 0xffU << count : 0xffU >> count));
}

static IrValue shift_signed(IrRegion *ir, IrSize lane, IrValue a, unsigned count)
{
    if (count == ir_lane_bits(lane) - 1)
        return ir_vgt(ir, lane, ir_vzero(ir), a);
    IrValue sign = ir_vsplat(ir, lane, ir_lane_sign(lane) >> count);
    return ir_vsub(ir, lane, ir_vxor(ir, ir_vshr(ir, lane, a, count), sign), sign);
}

/* Shifts the even and the odd lanes apart, as wide ones, each with zeros on the side that it is shifted from. */
static IrValue shift_each_as_wide(IrRegion *ir, IrOp op, IrSize lane, IrValue a, IrValue counts)
{
    IrSize wide = lane + 1;
    IrValue even_lanes = ir_vsplat(ir, wide, ir_lane_mask(lane));
    IrValue even = op == IR_OP_vshl_each ? a : ir_vand(ir, a, even_lanes);
    even = ir_vop(ir, op, wide, even, ir_vand(ir, counts, even_lanes));
    IrValue odd = op == IR_OP_vshl_each ? ir_vandn(ir, a, even_lanes) : a;
    odd = ir_vop(ir, op, wide, odd, ir_vshr(ir, wide, counts, ir_lane_bits(lane)));
    return ir_valternate(ir, lane, even, odd);
}

/* One conditional shift for each bit of the count. */
static IrValue shift_each_in_steps(IrRegion *ir, IrOp op, IrSize lane, IrValue a, IrValue counts)
{
    unsigned bits = ir_lane_bits(lane);

    for (unsigned step = 1; step < bits; step *= 2) {
        IrValue bit = ir_vsplat(ir, lane, step);
        IrValue wanted = ir_veq(ir, lane, ir_vand(ir, counts, bit), bit);
        a = ir_vselect(ir, wanted, op == IR_OP_vshl_each ? ir_vshl(ir, lane, a, step) : ir_vshr(ir, lane, a, step), a);
    }
    IrValue excess = ir_vandn(ir, counts, ir_vsplat(ir, lane, bits - 1));
    return ir_vand(ir, a, ir_veq(ir, lane, excess, ir_vzero(ir)));
}

static IrValue clamp_and_pack(IrRegion *ir, bool is_signed, IrSize lane, IrValue a, IrValue b)
{
    IrSize wide = lane + 1;
    IrValue lowest = ir_vsplat(ir, wide, is_signed ? 0 - ir_lane_sign(lane) : 0);
    IrValue highest = ir_vsplat(ir, wide, ir_lane_mask(lane) >> is_signed);

    a = ir_vop(ir, IR_OP_vsmin, wide, ir_vop(ir, IR_OP_vsmax, wide, a, lowest), highest);
    b = ir_vop(ir, IR_OP_vsmin, wide, ir_vop(ir, IR_OP_vsmax, wide, b, lowest), highest);
    return ir_vunzip(ir, lane, false, a, b);
}

static IrValue blend_bytes(IrRegion *ir, IrValue a, IrValue b, unsigned from_b)
{
    IrVector mask;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
        mask.u8[i] = from_b >> i & 1 ? 0xff : 0;
    return ir_vop3(ir, IR_OP_vchoose, a, b, ir_vconst(ir, mask));
}

static IrValue copy_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned to, IrValue b, unsigned from)
{
    if (lane == IR_SIZE_64 && to != from)
        return to == 1 ? ir_vzip_low(ir, lane, a, b) : ir_vzip_high(ir, lane, b, a);
    return ir_vop_imm(ir, IR_OP_vblend, lane, a, to == from ? b : ir_vbroadcast_lane(ir, lane, b, from), 1U << to);
}

static IrValue sha256_sigma(IrRegion *ir, IrValue words, unsigned rotation, unsigned other_rotation, unsigned shift)
{
    IrValue sum = ir_vshr(ir, IR_SIZE_32, words, shift);

    sum = ir_vxor(ir, sum, ir_vrotate_left(ir, IR_SIZE_32, words, 32 - rotation));
    return ir_vxor(ir, sum, ir_vrotate_left(ir, IR_SIZE_32, words, 32 - other_rotation));
}

/* The upper two words depend on the lower two, so it takes two steps. The sigma of zero is zero. */
static IrValue sha256_sigma1(IrRegion *ir, IrValue words, IrValue before)
{
    IrValue zero = ir_vzero(ir);

    words = ir_vadd(ir, IR_SIZE_32, words, sha256_sigma(ir, ir_vwindow(ir, before, zero, 8), 17, 19, 10));
    return ir_vadd(ir, IR_SIZE_32, words, sha256_sigma(ir, ir_vwindow(ir, zero, words, 8), 17, 19, 10));
}

IrValue ir_vby_lane(IrRegion *ir, IrOp op, IrSize lane, IrValue a, IrValue b)
{
    IrType type = lane == IR_SIZE_64 ? IR_I64 : IR_I32;
    IrValue result = IR_NONE;

    for (unsigned i = 0; i < ir_lane_count(lane); i++) {
        IrValue first = ir_vextract(ir, lane, a, i);
        IrValue value = ir_arithmetic(ir, op, type, first, ir_vextract(ir, lane, b, i));
        result = i == 0 ? ir_to_vector(ir, type, value) : ir_vinsert(ir, lane, result, i, value);
    }
    return result;
}

IrValue ir_expand_vector(IrRegion *ir, const IrInst *inst)
{
    IrOp op = inst->op;
    IrSize lane = inst->aux;
    IrValue a = inst->args[0], b = inst->args[1];

    switch (op) {
    case IR_OP_vadd_ssat:
    case IR_OP_vsub_ssat:
        return signed_saturating(ir, lane, op == IR_OP_vsub_ssat, a, b);
    case IR_OP_vadd_usat:
        return ir_vadd(ir, lane, ir_vop(ir, IR_OP_vumin, lane, a, ir_vnot(ir, b)), b);
    case IR_OP_vsub_usat:
        return ir_vsub(ir, lane, ir_vop(ir, IR_OP_vumax, lane, a, b), b);
    case IR_OP_vsmin:
    case IR_OP_vumin:
        return ir_vselect(ir, ir_vcompare(ir, op == IR_OP_vsmin ? IR_GT : IR_HI, lane, a, b), b, a);
    case IR_OP_vsmax:
    case IR_OP_vumax:
        return ir_vselect(ir, ir_vcompare(ir, op == IR_OP_vsmax ? IR_GT : IR_HI, lane, a, b), a, b);
    case IR_OP_vaverage: {
        IrValue half_difference = ir_vshr(ir, lane, ir_vxor(ir, a, b), 1);
        return ir_vsub(ir, lane, ir_vor(ir, a, b), half_difference);
    }
    case IR_OP_vabs: {
        IrValue sign = ir_vsign(ir, lane, a);
        return ir_vsub(ir, lane, ir_vxor(ir, a, sign), sign);
    }
    case IR_OP_vmul:
        return lane == IR_SIZE_8 ? multiply_bytes(ir, a, b) : multiply_64(ir, a, b);
    case IR_OP_vsmulh:
    case IR_OP_vumulh:
        if (lane == IR_SIZE_64)
            return ir_vby_lane(ir, op == IR_OP_vsmulh ? IR_OP_smulh : IR_OP_umulh, lane, a, b);
        return lane == IR_SIZE_8 ? multiply_bytes_high(ir, op, a, b) : multiply_high(ir, op, a, b);
    case IR_OP_vmul_fraction:
        return lane == IR_SIZE_32 ? multiply_high(ir, op, a, b) : IR_NONE;
    case IR_OP_vshl:
    case IR_OP_vshr:
        return shift_bytes(ir, op, a, inst->imm);
    case IR_OP_vsar:
        return shift_signed(ir, lane, a, inst->imm);
    case IR_OP_vshl_each:
    case IR_OP_vshr_each:
        if (lane < IR_SIZE_32 && ir_host_has_vector_op(ir, op, IR_SIZE_32))
            return shift_each_as_wide(ir, op, lane, a, b);
        return shift_each_in_steps(ir, op, lane, a, b);
    case IR_OP_vsar_each: {
        IrValue sign = ir_vsign(ir, lane, a);
        return ir_vxor(ir, ir_vop(ir, IR_OP_vshr_each, lane, ir_vxor(ir, a, sign), b), sign);
    }
    case IR_OP_vpack_ssat:
    case IR_OP_vpack_usat:
        return clamp_and_pack(ir, op == IR_OP_vpack_ssat, lane, a, b);
    case IR_OP_vblend:
        return blend_bytes(ir, a, b, inst->imm);
    case IR_OP_vcopy_lane:
        return copy_lane(ir, lane, a, inst->imm % 16, b, inst->imm / 16);
    case IR_OP_sha256_sigma0:
        return ir_vadd(ir, IR_SIZE_32, a, sha256_sigma(ir, ir_vwindow(ir, a, b, 4), 7, 18, 3));
    case IR_OP_sha256_sigma1:
        return sha256_sigma1(ir, a, b);
    default:
        return IR_NONE;
    }
}
