/*
 * Integer arithmetic that widens or narrows. SVE takes the bottom or the top element of each pair where Advanced SIMD
 * takes a half of the register. `size` is that of the wide elements.
 */
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

/* As the low half of a vector. */
static IrValue pair_members(Lanes lanes, bool top, IrValue n)
{
    if (lanes.size == IR_SIZE_64)
        return ir_visolate_lane(lanes.ir, lanes.size, n, top);
    return ir_vnarrow(lanes.ir, lanes.size, ir_vshr(lanes.ir, lanes.size + 1, n, top * ir_lane_bits(lanes.size)));
}

static IrValue polynomial_products_of_words(IrRegion *ir, IrValue n, IrValue m)
{
    IrValue first = ir_vop_imm(ir, IR_OP_vclmul, IR_SIZE_64, n, m, 0);

    return ir_vzip_low(ir, IR_SIZE_64, first, ir_vop_imm(ir, IR_OP_vclmul, IR_SIZE_64, n, m, 1 + 16));
}

static IrValue apply_long(Lanes lanes, LaneOp op, bool n_top, IrValue n, bool m_top, IrValue m)
{
    if (op == LANE_PMUL && lanes.size == IR_SIZE_32) {
        n = lanes_alternate(lanes, n_top, n);
        return polynomial_products_of_words(lanes.ir, n, lanes_alternate(lanes, m_top, m));
    }
    n = pair_members(lanes, n_top, n);
    return lanes_long(lanes, op, false, n, pair_members(lanes, m_top, m));
}

/* With `crossed`, Zm gives the other element of each pair. An index has its lowest bit in `il`. */
Flow translate_sve_long(Translator *t, const SveLongFields *f)
{
    if (f->size == IR_SIZE_8 || has_size(f->reserved, f->size))
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size - 1, f->is_signed);
    IrValue n = read_vector(t, f->rn), m = read_second(t, f->indexed, f->size, f->size, f->rm);
    IrValue result = apply_long(lanes, f->op, f->top, n, f->indexed ? f->il : f->top ^ f->crossed, m);
    return write_accumulated(t, f->rd, lanes_widened(lanes), f->then, result);
}

Flow translate_sve_wide(Translator *t, const SveWideFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size - 1, f->is_signed);
    IrValue m = lanes_alternate(lanes, f->top, read_vector(t, f->rm));
    return write_z(t, f->rd, lanes_binary(lanes_widened(lanes), f->op, read_vector(t, f->rn), m));
}

Flow translate_sve_shift_long(Translator *t, const SveShiftLongFields *f)
{
    Lanes lanes = sve_lanes(t, size_of_shift(f->imm), f->is_signed);
    if (lanes.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    IrValue wide = lanes_alternate(lanes, f->top, read_vector(t, f->rn));
    return write_z(t, f->rd, ir_vshl(t->ir, lanes.size + 1, wide, left_count(lanes, f->imm)));
}

Flow translate_sve_accumulate_pairs(Translator *t, const SveAccumulatePairsFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue sums = lanes_add_neighbours(sve_lanes(t, f->size - 1, f->is_signed), read_vector(t, f->rn));
    sums = ir_vand(t->ir, sums, active_lanes(t, f->size, f->pg));
    return write_accumulated(t, f->rd, sve_lanes(t, f->size, false), LANE_ADD, sums);
}

Flow translate_sve_unpack(Translator *t, const SveUnpackFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    Segments result = { 0 };
    for (unsigned i = 0, half = f->high * t->segments; i < t->segments; i++, half++)
        result.v[i] = ir_vwiden(t->ir, f->size - 1, f->is_signed, half % 2, read_segment(t, f->rn, half / 2));
    return write_whole_z(t, f->rd, &result);
}

/* Writing the bottom elements zeroes the top ones. Writing the top ones keeps the others. */
static Flow write_pair_members(Translator *t, unsigned rd, IrSize size, bool top, IrValue low_half)
{
    IrValue wide = ir_vwiden(t->ir, size, false, false, low_half);

    return write_z(t, rd, top ? lanes_transpose(t->ir, size, false, read_vector(t, rd), wide) : wide);
}

Flow translate_sve_shift_narrow(Translator *t, const SveShiftNarrowFields *f)
{
    Lanes lanes = sve_lanes(t, size_of_shift(f->imm), f->is_signed);
    if (lanes.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    IrValue narrowed = lanes_narrow(lanes, f->how, f->rounds, read_vector(t, f->rn), right_count(lanes, f->imm));
    return write_pair_members(t, f->rd, lanes.size, f->top, narrowed);
}

/* `bytes` is the size of the narrow elements. */
Flow translate_sve_extract_narrow(Translator *t, const SveExtractNarrowFields *f)
{
    if (__builtin_popcount(f->bytes) != 1)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, __builtin_ctz(f->bytes), f->is_signed);
    return write_pair_members(t, f->rd, lanes.size, f->top,
                              lanes_narrow(lanes, f->how, false, read_vector(t, f->rn), 0));
}

Flow translate_sve_high_narrow(Translator *t, const SveHighNarrowFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size - 1, false);
    IrValue n = read_vector(t, f->rn), wide = lanes_binary(lanes_widened(lanes), f->op, n, read_vector(t, f->rm));
    IrValue narrowed = lanes_narrow(lanes, NARROW_TRUNCATE, f->rounds, wide, ir_lane_bits(lanes.size));
    return write_pair_members(t, f->rd, lanes.size, f->top, narrowed);
}
