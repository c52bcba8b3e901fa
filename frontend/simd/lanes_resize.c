/* Operations between lanes of one size and lanes of twice that. */
#include "frontend/simd/lanes.h"

IrValue lanes_widen(Lanes lanes, bool high, IrValue n)
{
    return ir_vwiden(lanes.ir, lanes.size, lanes.is_signed, high, n);
}

static IrValue long_product(Lanes l, bool high, IrValue n, IrValue m)
{
    if (l.size == IR_SIZE_16 && !l.is_signed) {
        IrValue low_halves = ir_vmul(l.ir, l.size, n, m);
        IrValue high_halves = ir_vop(l.ir, IR_OP_vumulh, l.size, n, m);
        return ir_vop(l.ir, high ? IR_OP_vzip_high : IR_OP_vzip_low, l.size, low_halves, high_halves);
    }

    /* The multiplications that widen by themselves need only have each lane followed by a zero one. */
    Lanes extended = l.size == IR_SIZE_8 ? l : lanes_unsigned(l);
    n = lanes_widen(extended, high, n);
    m = lanes_widen(extended, high, m);
    if (l.size == IR_SIZE_8)
        return ir_vmul(l.ir, IR_SIZE_16, n, m);
    IrOp op = l.size == IR_SIZE_16 ? IR_OP_vdot : l.is_signed ? IR_OP_vsmul_even : IR_OP_vumul_even;
    return ir_vop(l.ir, op, l.size, n, m);
}

IrValue lanes_long(Lanes lanes, LaneOp op, bool high, IrValue n, IrValue m)
{
    Lanes wide = lanes_widened(lanes);

    if (op == LANE_MUL)
        return long_product(lanes, high, n, m);
    if (op == LANE_QDMUL) {
        IrValue product = long_product(lanes, high, n, m);
        return lanes_saturate_wrapped(wide, ir_vadd(wide.ir, wide.size, product, product));
    }
    if (op == LANE_ABD)
        return lanes_widen(lanes_unsigned(lanes), high, lanes_binary(lanes, op, n, m));
    if (op == LANE_PMUL && lanes.size == IR_SIZE_64)
        return ir_vop_imm(lanes.ir, IR_OP_vclmul, lanes.size, n, m, high + 16 * high);
    n = lanes_widen(lanes, high, n);
    return lanes_binary(wide, op, n, lanes_widen(lanes, high, m));
}

IrValue lanes_alternate(Lanes lanes, bool odd, IrValue n)
{
    Lanes wide = lanes_widened(lanes);
    unsigned bits = ir_lane_bits(lanes.size);

    if (!odd && !lanes.is_signed)
        return ir_vand(lanes.ir, n, lanes_splat(wide, ir_lane_mask(lanes.size)));
    return lanes_shift_right(wide, false, odd ? n : ir_vshl(lanes.ir, wide.size, n, bits), bits);
}

IrValue lanes_add_neighbours(Lanes lanes, IrValue n)
{
    IrValue ones = lanes_splat(lanes, 1);

    if (lanes.size == IR_SIZE_8)
        return ir_vop(lanes.ir, IR_OP_vdot_mixed, lanes.size, lanes.is_signed ? ones : n, lanes.is_signed ? n : ones);
    if (lanes.size == IR_SIZE_16 && lanes.is_signed)
        return ir_vop(lanes.ir, IR_OP_vdot, lanes.size, n, ones);
    IrValue even = lanes_alternate(lanes, false, n);
    return ir_vadd(lanes.ir, lanes.size + 1, even, lanes_alternate(lanes, true, n));
}

IrValue lanes_narrow(Lanes lanes, Narrowing how, bool rounds, IrValue n, unsigned count)
{
    IrRegion *ir = lanes.ir;
    Lanes wide = lanes_widened(lanes);

    if (how == NARROW_TRUNCATE) {
        /* A carry out of the wide lane would be cut off anyway. */
        if (rounds)
            n = ir_vadd(ir, wide.size, n, lanes_splat(wide, UINT64_C(1) << (count - 1)));
        return ir_vnarrow(ir, lanes.size, ir_vshr(ir, wide.size, n, count));
    }

    n = lanes_shift_right(wide, rounds, n, count);
    bool to_signed = lanes.is_signed && how == NARROW_SATURATE;
    IrValue range = lanes_splat(wide, ir_lane_mask(lanes.size));
    IrValue from_zero = to_signed ? ir_vadd(ir, wide.size, n, lanes_splat(wide, ir_lane_sign(lanes.size))) : n;
    lanes_note_saturation(wide, ir_vandn(ir, from_zero, range));

    if (!lanes.is_signed)
        return ir_vnarrow(ir, lanes.size, lanes_binary(wide, LANE_MIN, n, range));
    return ir_vop(ir, to_signed ? IR_OP_vpack_ssat : IR_OP_vpack_usat, lanes.size, n, ir_vzero(ir));
}
