/* Shifts that round or saturate. */
#include "frontend/simd/lanes.h"

static IrValue right_by_each(Lanes l, IrValue n, IrValue counts)
{
    return ir_vop(l.ir, l.is_signed ? IR_OP_vsar_each : IR_OP_vshr_each, l.size, n, counts);
}

static IrValue right_by(Lanes l, IrValue n, unsigned count)
{
    return l.is_signed ? ir_vsar(l.ir, l.size, n, count) : ir_vshr(l.ir, l.size, n, count);
}

/* The last step of a rounding shift. Adding the rounding constant first, as the manual does, could overflow. */
static IrValue halve_rounding_up(Lanes l, IrValue n)
{
    if (!l.is_signed && ir_host_has_vector_op(l.ir, IR_OP_vaverage, l.size))
        return ir_vop(l.ir, IR_OP_vaverage, l.size, n, ir_vzero(l.ir));
    return ir_vsub(l.ir, l.size, n, right_by(l, n, 1));
}

IrValue lanes_shift_right(Lanes lanes, bool rounds, IrValue n, unsigned count)
{
    if (!rounds)
        return right_by(lanes, n, count);
    if (lanes.is_signed && count < ir_lane_bits(lanes.size) &&
        ir_host_has_vector_op(lanes.ir, IR_OP_vmul_fraction, lanes.size)) {
        IrValue fraction = lanes_splat(lanes, ir_lane_sign(lanes.size) >> count);
        return ir_vop(lanes.ir, IR_OP_vmul_fraction, lanes.size, n, fraction);
    }
    return halve_rounding_up(lanes, right_by(lanes, n, count - 1));
}

static IrValue left_saturating(Lanes l, IrValue n, IrValue counts)
{
    IrValue wrapped = ir_vop(l.ir, IR_OP_vshl_each, l.size, n, counts);
    IrValue overflowed = ir_vcompare(l.ir, IR_NE, l.size, right_by_each(l, wrapped, counts), n);

    lanes_note_saturation(l, overflowed);
    if (!l.is_signed)
        return ir_vor(l.ir, wrapped, overflowed);
    IrValue limit = ir_vxor(l.ir, ir_vsign(l.ir, l.size, n), lanes_splat(l, ir_lane_sign(l.size) - 1));
    return ir_vselect(l.ir, overflowed, limit, wrapped);
}

IrValue lanes_shift_left_saturating(Lanes lanes, bool to_unsigned, IrValue n, unsigned count)
{
    if (to_unsigned) {
        IrValue negative = ir_vsign(lanes.ir, lanes.size, n);
        lanes_note_saturation(lanes, negative);
        n = ir_vandn(lanes.ir, n, negative);
        lanes = lanes_unsigned(lanes);
    }
    return left_saturating(lanes, n, lanes_splat(lanes, count));
}

IrValue lanes_insert(Lanes lanes, IrOp shift, unsigned count, IrValue d, IrValue shifted)
{
    IrValue filled = ir_vop_imm(lanes.ir, shift, lanes.size, lanes_splat(lanes, UINT64_MAX), IR_NONE, count);

    return ir_vor(lanes.ir, shifted, ir_vandn(lanes.ir, d, filled));
}

IrValue lanes_shift_by(Lanes lanes, bool rounds, bool saturates, IrValue n, IrValue m)
{
    IrRegion *ir = lanes.ir;
    IrSize size = lanes.size;
    IrValue low_byte = lanes_splat(lanes, 0xff);

    /* As unsigned bytes, the count for the wrong direction is at least 128, and so shifts everything out. */
    IrValue left_counts = ir_vand(ir, m, low_byte);
    IrValue right_counts = rounds ? ir_vandn(ir, low_byte, m) : ir_vand(ir, ir_vneg(ir, size, m), low_byte);
    IrValue right = right_by_each(lanes, n, right_counts);
    if (rounds)
        right = halve_rounding_up(lanes, right);

    /* That does not yield zero for a negative lane, unless it is rounded; nor may a wrong left shift saturate. */
    if (saturates || (lanes.is_signed && !rounds)) {
        IrValue goes_right = ir_vsign(ir, size, ir_vshl(ir, size, m, ir_lane_bits(size) - 8));
        right = ir_vand(ir, right, goes_right);
        if (saturates)
            return ir_vor(ir, right, left_saturating(lanes, ir_vandn(ir, n, goes_right), left_counts));
    }
    return ir_vor(ir, right, ir_vop(ir, IR_OP_vshl_each, size, n, left_counts));
}
