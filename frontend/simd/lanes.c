/* Operations whose result has the same lanes as their operands. */
#include "frontend/simd/lanes.h"

#include "frontend/cpu.h"
#include "frontend/simd/products.h"

#include <glib.h>

static IrValue generic(Lanes l, IrOp if_signed, IrOp if_unsigned, IrValue n, IrValue m)
{
    return ir_vop(l.ir, l.is_signed ? if_signed : if_unsigned, l.size, n, m);
}

static IrValue least(Lanes l)
{
    return lanes_splat(l, ir_lane_sign(l.size));
}

/* Adds half the range, which turns the order of signed numbers into that of unsigned ones, and back. */
static IrValue flip_sign(Lanes l, IrValue n)
{
    return ir_vxor(l.ir, n, least(l));
}

void lanes_note_saturation(Lanes lanes, IrValue bits)
{
    if (!lanes.is_quiet)
        ir_vor_field(lanes.ir, offsetof(CpuState, saturated), ir_vlow(lanes.ir, lanes.width, bits));
}

IrValue lanes_saturate_wrapped(Lanes lanes, IrValue value)
{
    IrValue wrapped = ir_veq(lanes.ir, lanes.size, value, least(lanes));

    lanes_note_saturation(lanes, wrapped);
    return ir_vxor(lanes.ir, value, wrapped);
}

static IrValue saturating_add(Lanes l, IrValue n, IrValue m)
{
    IrValue wrapped = ir_vadd(l.ir, l.size, n, m);
    IrValue sum = generic(l, IR_OP_vadd_ssat, IR_OP_vadd_usat, n, m);

    lanes_note_saturation(l, ir_vxor(l.ir, wrapped, sum));
    return sum;
}

static IrValue saturating_subtract(Lanes l, IrValue n, IrValue m)
{
    IrValue wrapped = ir_vsub(l.ir, l.size, n, m);
    IrValue difference = generic(l, IR_OP_vsub_ssat, IR_OP_vsub_usat, n, m);

    lanes_note_saturation(l, ir_vxor(l.ir, wrapped, difference));
    return difference;
}

static IrValue saturating_add_mixed(Lanes l, IrValue d, IrValue n)
{
    l.is_signed = !l.is_signed;
    return flip_sign(l, saturating_add(l, flip_sign(l, d), n));
}

/* n + m is 2 (n & m) + (n ^ m). */
static IrValue halving_add(Lanes l, IrValue n, IrValue m)
{
    IrValue half = lanes_shift_right(l, false, ir_vxor(l.ir, n, m), 1);

    return ir_vadd(l.ir, l.size, ir_vand(l.ir, n, m), half);
}

static IrValue rounding_halving_add(Lanes l, IrValue n, IrValue m)
{
    if (!l.is_signed)
        return ir_vop(l.ir, IR_OP_vaverage, l.size, n, m);
    n = flip_sign(l, n);
    return flip_sign(l, ir_vop(l.ir, IR_OP_vaverage, l.size, n, flip_sign(l, m)));
}

static IrValue absolute_difference(Lanes l, IrValue n, IrValue m)
{
    IrValue greater = lanes_binary(l, LANE_MAX, n, m);

    return ir_vsub(l.ir, l.size, greater, lanes_binary(l, LANE_MIN, n, m));
}

static IrValue compare(Lanes l, IrCondition if_signed, IrCondition if_unsigned, IrValue n, IrValue m)
{
    return ir_vcompare(l.ir, l.is_signed ? if_signed : if_unsigned, l.size, n, m);
}

static IrValue doubled_product_high(Lanes l, IrValue n, IrValue m)
{
    IrValue carried = ir_vshr(l.ir, l.size, ir_vmul(l.ir, l.size, n, m), ir_lane_bits(l.size) - 1);
    IrValue high = ir_vop(l.ir, IR_OP_vsmulh, l.size, n, m);

    return ir_vor(l.ir, ir_vadd(l.ir, l.size, high, high), carried);
}

static IrValue rounded_product_high(Lanes l, IrValue n, IrValue m)
{
    return ir_vop(l.ir, IR_OP_vmul_fraction, l.size, n, m);
}

/* The product may be one more than fits in a lane, but its negative always fits. */
static IrValue rounding_multiply_add(Lanes l, IrValue d, IrValue n, IrValue m)
{
    return saturating_subtract(l, d, ir_vneg(l.ir, l.size, rounded_product_high(l, n, m)));
}

/* Rounding comes after negation. The least n has no negative, but multiplying by that would just yield m. */
static IrValue rounding_multiply_subtract(Lanes l, IrValue d, IrValue n, IrValue m)
{
    IrValue product = rounded_product_high(l, ir_vneg(l.ir, l.size, n), m);

    return saturating_add(l, d, ir_vselect(l.ir, ir_veq(l.ir, l.size, n, least(l)), m, product));
}

static IrValue count_leading_signs(Lanes l, IrValue n)
{
    IrValue zeros = lanes_count_leading_zeros(l, ir_vxor(l.ir, n, ir_vsign(l.ir, l.size, n)));

    return ir_vsub(l.ir, l.size, zeros, lanes_splat(l, 1));
}

IrValue lanes_apply(Lanes lanes, LaneOp op, IrValue d, IrValue n, IrValue m)
{
    IrRegion *ir = lanes.ir;
    IrSize size = lanes.size;

    switch (op) {
    case LANE_ABS:
        return ir_vop(ir, IR_OP_vabs, size, n, IR_NONE);
    case LANE_NEG:
        return ir_vneg(ir, size, n);
    case LANE_QABS:
        return lanes_saturate_wrapped(lanes, ir_vop(ir, IR_OP_vabs, size, n, IR_NONE));
    case LANE_QNEG:
        return lanes_saturate_wrapped(lanes, ir_vneg(ir, size, n));
    case LANE_NOT:
        return ir_vnot(ir, n);
    case LANE_CLS:
        return count_leading_signs(lanes, n);
    case LANE_CLZ:
        return lanes_count_leading_zeros(lanes, n);
    case LANE_CNT:
        return lanes_count_ones(lanes, n);
    case LANE_RBIT:
        return lanes_reverse_bits(lanes, n);
    case LANE_AND:
        return ir_vand(ir, n, m);
    case LANE_BIC:
        return ir_vandn(ir, n, m);
    case LANE_ORR:
        return ir_vor(ir, n, m);
    case LANE_ORN:
        return ir_vor(ir, n, ir_vnot(ir, m));
    case LANE_EOR:
        return ir_vxor(ir, n, m);
    case LANE_ADD:
        return ir_vadd(ir, size, n, m);
    case LANE_SUB:
        return ir_vsub(ir, size, n, m);
    case LANE_HADD:
        return halving_add(lanes, n, m);
    case LANE_RHADD:
        return rounding_halving_add(lanes, n, m);
    case LANE_HSUB:
        return ir_vsub(ir, size, n, rounding_halving_add(lanes, n, m));
    case LANE_QADD:
        return saturating_add(lanes, n, m);
    case LANE_QSUB:
        return saturating_subtract(lanes, n, m);
    case LANE_MAX:
        return generic(lanes, IR_OP_vsmax, IR_OP_vumax, n, m);
    case LANE_MIN:
        return generic(lanes, IR_OP_vsmin, IR_OP_vumin, n, m);
    case LANE_ABD:
        return absolute_difference(lanes, n, m);
    case LANE_CMEQ:
        return ir_veq(ir, size, n, m);
    case LANE_CMGT:
        return compare(lanes, IR_GT, IR_HI, n, m);
    case LANE_CMGE:
        return compare(lanes, IR_GE, IR_CS, n, m);
    case LANE_CMLT:
        return compare(lanes, IR_LT, IR_CC, n, m);
    case LANE_CMLE:
        return compare(lanes, IR_LE, IR_LS, n, m);
    case LANE_CMTST:
        return ir_vcompare(ir, IR_NE, size, ir_vand(ir, n, m), ir_vzero(ir));
    case LANE_SHL:
    case LANE_RSHL:
    case LANE_QSHL:
    case LANE_QRSHL:
        return lanes_shift_by(lanes, op == LANE_RSHL || op == LANE_QRSHL, op == LANE_QSHL || op == LANE_QRSHL, n, m);
    case LANE_LSL:
        return ir_vop(ir, IR_OP_vshl_each, size, n, m);
    case LANE_SHR:
        return generic(lanes, IR_OP_vsar_each, IR_OP_vshr_each, n, m);
    case LANE_MUL:
        return ir_vmul(ir, size, n, m);
    case LANE_MULH:
        return generic(lanes, IR_OP_vsmulh, IR_OP_vumulh, n, m);
    case LANE_DIV:
        return ir_vby_lane(ir, lanes.is_signed ? IR_OP_sdiv : IR_OP_udiv, size, n, m);
    case LANE_PMUL:
        return lanes_polynomial_product(lanes, n, m);
    case LANE_QDMULH:
        return lanes_saturate_wrapped(lanes, doubled_product_high(lanes, n, m));
    case LANE_QRDMULH:
        return lanes_saturate_wrapped(lanes, rounded_product_high(lanes, n, m));
    case LANE_DOT:
        return lanes_byte_dot(ir, (Bytes){ n, lanes.is_signed }, (Bytes){ m, lanes.is_signed });
    case LANE_BSL:
        return ir_vselect(ir, d, n, m);
    case LANE_BIT:
        return ir_vselect(ir, m, n, d);
    case LANE_BIF:
        return ir_vselect(ir, m, d, n);
    case LANE_QRDMLAH:
        return rounding_multiply_add(lanes, d, n, m);
    case LANE_QRDMLSH:
        return rounding_multiply_subtract(lanes, d, n, m);
    case LANE_QADD_MIXED:
        return saturating_add_mixed(lanes, d, n);
    case LANE_NONE:
    case LANE_QDMUL:
        break;
    }
    g_error("lane operation %d has no result of its operands' size", op);
}
