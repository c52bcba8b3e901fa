/* Advanced SIMD shift by immediate, vector and scalar. `imm` is immh:immb, whose highest one gives the lane size. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

/* Yields IR_SIZE_128, which no row allows, if immh is zero. */
static IrSize size_of_shift(unsigned imm)
{
    return imm < 8 ? IR_SIZE_128 : (IrSize)(31 - __builtin_clz(imm / 8));
}

static unsigned left_count(Lanes lanes, unsigned imm)
{
    return imm - ir_lane_bits(lanes.size);
}

static unsigned right_count(Lanes lanes, unsigned imm)
{
    return 2 * ir_lane_bits(lanes.size) - imm;
}

/* Fills the bits that the shift emptied from d. */
static IrValue insert(Lanes lanes, IrOp shift, unsigned count, IrValue d, IrValue shifted)
{
    IrValue filled = ir_vop_imm(lanes.ir, shift, lanes.size, lanes_splat(lanes, UINT64_MAX), IR_NONE, count);

    return ir_vor(lanes.ir, shifted, ir_vandn(lanes.ir, d, filled));
}

Flow translate_simd_shift_right(Translator *t, const SimdShiftRightFields *f)
{
    Lanes lanes = LANES_OF(t, f, size_of_shift(f->imm));
    if (is_reserved(lanes, f->scalar ? SIZES_D : SIZES_ALL, f->scalar))
        return FLOW_UNDEFINED;

    unsigned count = right_count(lanes, f->imm);
    IrValue shifted = lanes_shift_right(lanes, f->rounds, read_vector(t, f->rn), count);
    if (f->inserts)
        shifted = insert(lanes, IR_OP_vshr, count, read_vector(t, f->rd), shifted);
    return write_accumulated(t, f->rd, lanes, f->then, shifted);
}

Flow translate_simd_shift_left(Translator *t, const SimdShiftLeftFields *f)
{
    Lanes lanes = LANES_OF(t, f, size_of_shift(f->imm));
    if (is_reserved(lanes, f->scalar && !f->saturates ? SIZES_D : SIZES_ALL, f->scalar))
        return FLOW_UNDEFINED;

    unsigned count = left_count(lanes, f->imm);
    IrValue n = read_vector(t, f->rn);
    IrValue shifted = f->saturates ? lanes_shift_left_saturating(lanes, f->to_unsigned, n, count)
                                   : ir_vshl(t->ir, lanes.size, n, count);
    if (f->inserts)
        shifted = insert(lanes, IR_OP_vshl, count, read_vector(t, f->rd), shifted);
    return write_low(t, f->rd, lanes.width, shifted);
}

Flow translate_simd_shift_narrow(Translator *t, const SimdShiftNarrowFields *f)
{
    Lanes lanes = LANES_OF(t, f, size_of_shift(f->imm));
    if (lanes.size >= IR_SIZE_64)
        return FLOW_UNDEFINED;

    IrValue narrowed = lanes_narrow(lanes, f->how, f->rounds, read_vector(t, f->rn), right_count(lanes, f->imm));
    return write_narrowed(t, f->rd, lanes, narrowed);
}

Flow translate_simd_shift_long(Translator *t, const SimdShiftLongFields *f)
{
    Lanes lanes = { .ir = t->ir, .size = size_of_shift(f->imm), .is_signed = f->is_signed };
    if (lanes.size >= IR_SIZE_64)
        return FLOW_UNDEFINED;

    IrValue wide = lanes_widen(lanes, f->q, read_vector(t, f->rn));
    write_vector(t, f->rd, ir_vshl(t->ir, lanes.size + 1, wide, left_count(lanes, f->imm)));
    return FLOW_CONTINUE;
}
