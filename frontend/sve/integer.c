/* Integer arithmetic whose result has the same elements as its operands. */
#include "frontend/base/operands.h"
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

/* `then` is how the result is accumulated into Zd, if it is. */
Flow translate_sve_binary(Translator *t, const SveBinaryFields *f)
{
    Lanes lanes = sve_lanes(t, f->indexed ? indexed_size(f->size) : f->size, f->is_signed);
    IrValue n = read_vector(t, f->rn), m = read_second(t, f->indexed, lanes.size, f->size, f->rm);
    return write_accumulated(t, f->rd, lanes, f->then, lanes_apply(lanes, f->op, read_vector(t, f->rd), n, m));
}

/* Advanced SIMD looks only at the low byte of a signed count, and SVE at the whole element. */
static IrValue clamp_counts(Lanes lanes, IrValue counts)
{
    if (lanes.size == IR_SIZE_8)
        return counts;
    lanes.is_signed = true;
    counts = lanes_binary(lanes, LANE_MIN, counts, lanes_splat(lanes, INT8_MAX));
    return lanes_binary(lanes, LANE_MAX, counts, lanes_splat(lanes, INT8_MIN));
}

Flow translate_sve_merging(Translator *t, const SveMergingFields *f)
{
    if (has_size(f->reserved, f->size))
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size, f->is_signed);
    IrValue n = read_vector(t, f->reversed ? f->rm : f->rd), m = read_vector(t, f->reversed ? f->rd : f->rm);
    if (f->op == LANE_RSHL || f->op == LANE_QSHL || f->op == LANE_QRSHL)
        m = clamp_counts(lanes, m);
    IrValue result =
        f->op == LANE_QADD_MIXED ? lanes_apply(lanes, f->op, n, m, IR_NONE) : lanes_binary(lanes, f->op, n, m);
    return write_merged(t, f->size, f->pg, f->rd, result);
}

/* MLA and MLS add to Zd; MAD and MSB multiply it. */
Flow translate_sve_multiply_add(Translator *t, const SveMultiplyAddFields *f)
{
    Lanes lanes = sve_lanes(t, f->size, false);
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue product = lanes_binary(lanes, LANE_MUL, f->multiplies_d ? d : n, m);

    if (f->multiplies_d)
        return write_merged(t, f->size, f->pg, f->rd, lanes_binary(lanes, f->op, n, product));
    return write_z(t, f->rd, lanes_binary(lanes, f->op, d, ir_vand(t->ir, product, active_lanes(t, f->size, f->pg))));
}

Flow translate_sve_pairwise(Translator *t, const SvePairwiseFields *f)
{
    IrValue n = read_vector(t, f->rd), m = read_vector(t, f->rm);
    IrValue even = lanes_transpose(t->ir, f->size, false, n, m), odd = lanes_transpose(t->ir, f->size, true, n, m);

    return write_merged(t, f->size, f->pg, f->rd, lanes_binary(sve_lanes(t, f->size, f->is_signed), f->op, even, odd));
}

static IrValue apply_unary(Translator *t, Lanes lanes, LaneOp op, IrValue n)
{
    IrValue result = lanes_binary(lanes, op, n, ir_vzero(t->ir));

    /* Advanced SIMD has these two only for bytes. */
    if (op == LANE_RBIT)
        return lanes_reverse(t->ir, IR_SIZE_8, lanes.size, result);
    for (IrSize size = IR_SIZE_8; op == LANE_CNT && size < lanes.size; size++)
        result = lanes_add_neighbours(sve_lanes(t, size, false), result);
    /* CNOT */
    return op == LANE_CMEQ ? ir_vneg(t->ir, lanes.size, result) : result;
}

Flow translate_sve_unary(Translator *t, const SveUnaryFields *f)
{
    IrValue result = apply_unary(t, sve_lanes(t, f->size, true), f->op, read_vector(t, f->rn));

    return write_merged(t, f->size, f->pg, f->rd, result);
}

Flow translate_sve_extend(Translator *t, const SveExtendFields *f)
{
    if (f->size <= f->from)
        return FLOW_UNDEFINED;

    IrValue packed = pack_lanes(t->ir, f->from, f->size, read_vector(t, f->rn));
    return write_merged(t, f->size, f->pg, f->rd, unpack_lanes(t->ir, f->from, f->size, f->is_signed, packed));
}

Flow translate_sve_immediate(Translator *t, const SveImmediateFields *f)
{
    if (f->shifted && f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    /* What is added with saturation is unsigned. A signed element becomes so too, if half its range is added. */
    bool is_mixed = f->is_signed && (f->op == LANE_QADD || f->op == LANE_QSUB);
    Lanes lanes = sve_lanes(t, f->size, f->is_signed && !is_mixed);
    IrValue bias = lanes_splat(lanes, is_mixed ? ir_lane_sign(f->size) : 0);
    IrValue n = ir_vxor(t->ir, read_vector(t, f->rd), bias), m = lanes_splat(lanes, (uint64_t)f->imm << 8 * f->shifted);
    IrValue result = f->reversed ? lanes_binary(lanes, f->op, m, n) : lanes_binary(lanes, f->op, n, m);
    return write_z(t, f->rd, ir_vxor(t->ir, result, bias));
}

Flow translate_sve_bit_mask(Translator *t, const SveBitMaskFields *f)
{
    uint64_t mask = decode_bit_mask(f->n, f->immr, f->imms);
    if (mask == 0)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, IR_SIZE_64, false);
    return write_accumulated(t, f->rd, lanes, f->then, lanes_splat(lanes, mask));
}

/* EOR3 and BCAX. */
Flow translate_sve_eor_both(Translator *t, const SveEorBothFields *f)
{
    Lanes lanes = sve_lanes(t, IR_SIZE_64, false);
    IrValue m = read_vector(t, f->rm);

    return write_accumulated(t, f->rd, lanes, LANE_EOR, lanes_binary(lanes, f->op, m, read_vector(t, f->ra)));
}

Flow translate_sve_bit_select(Translator *t, const SveBitSelectFields *f)
{
    IrRegion *ir = t->ir;
    IrValue first = read_vector(t, f->rd), second = read_vector(t, f->rm);

    first = f->not_first ? ir_vnot(ir, first) : first;
    second = f->not_second ? ir_vnot(ir, second) : second;
    return write_z(t, f->rd, ir_vselect(ir, read_vector(t, f->ra), first, second));
}

/* EORBT and EORTB write one element of each pair, with the other one of Zm. */
Flow translate_sve_eor_across(Translator *t, const SveEorAcrossFields *f)
{
    IrRegion *ir = t->ir;
    IrValue swapped = lanes_reverse(ir, f->size, f->size + 1, read_vector(t, f->rm));
    IrValue result = ir_vxor(ir, read_vector(t, f->rn), swapped), d = read_vector(t, f->rd);

    return write_z(t, f->rd, ir_valternate(ir, f->size, f->top ? d : result, f->top ? result : d));
}

/* Each pair of Zd gets a sum, and then the carry out of it. */
Flow translate_sve_add_with_carry(Translator *t, const SveAddWithCarryFields *f)
{
    IrRegion *ir = t->ir;
    IrSize size = IR_SIZE_32 + f->sz;
    IrValue a = read_vector(t, f->rd), b = spread_lane(ir, size, size + 1, f->top, read_vector(t, f->rn));
    IrValue carry = spread_lane(ir, size, size + 1, 1, read_vector(t, f->rm));

    if (f->subtracts)
        b = ir_vnot(ir, b);
    carry = ir_vand(ir, carry, ir_vsplat(ir, size, 1));
    IrValue sum = ir_vadd(ir, size, ir_vadd(ir, size, a, b), carry);
    IrValue carries = ir_vselect(ir, ir_vxor(ir, a, b), ir_vnot(ir, sum), a);
    return write_z(t, f->rd, lanes_transpose(ir, size, false, sum, ir_vshr(ir, size, carries, ir_lane_bits(size) - 1)));
}

Flow translate_sve_address(Translator *t, const SveAddressFields *f)
{
    IrValue offsets = read_vector(t, f->rm);

    if (f->extends)
        offsets = lanes_alternate(sve_lanes(t, IR_SIZE_32, f->is_signed), false, offsets);
    offsets = ir_vshl(t->ir, f->size, offsets, f->shift);
    return write_z(t, f->rd, ir_vadd(t->ir, f->size, read_vector(t, f->rn), offsets));
}

/* What an inactive element counts as. */
static uint64_t identity(Lanes lanes, LaneOp op)
{
    uint64_t least = lanes.is_signed ? ir_lane_sign(lanes.size) : 0;

    return op == LANE_MAX ? least : op == LANE_MIN ? ~least : op == LANE_AND ? UINT64_MAX : 0;
}

/* A sum has 64 bits. */
Flow translate_sve_reduce(Translator *t, const SveReduceFields *f)
{
    if (has_size(f->reserved, f->size))
        return FLOW_UNDEFINED;

    Lanes wide = sve_lanes(t, f->op == LANE_ADD ? IR_SIZE_64 : f->size, f->is_signed);
    IrValue total = IR_NONE;
    FOR_EACH_SEGMENT (t) {
        Lanes lanes = sve_lanes(t, f->size, f->is_signed);
        IrValue active = active_lanes(t, f->size, f->pg), n = read_vector(t, f->rn);
        n = select_active(t->ir, active, n, lanes_splat(lanes, identity(lanes, f->op)));
        for (; lanes.size < wide.size; lanes.size++)
            n = lanes_add_neighbours(lanes, n);
        total = total ? lanes_binary(wide, f->op, total, n) : n;
    }
    return write_v(t, f->rd, wide.size, lanes_reduce(wide, f->op, total));
}
