/* Advanced SIMD shift by immediate, vector and scalar. `imm` is immh:immb. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

Flow translate_simd_shift_right(Translator *t, const SimdShiftRightFields *f)
{
    Lanes lanes = LANES_OF(t, f, size_of_shift(f->imm));
    if (is_reserved(lanes, f->scalar ? SIZES_D : SIZES_ALL, f->scalar))
        return FLOW_UNDEFINED;

    unsigned count = right_count(lanes, f->imm);
    IrValue shifted = lanes_shift_right(lanes, f->rounds, read_vector(t, f->rn), count);
    if (f->inserts)
        shifted = lanes_insert(lanes, IR_OP_vshr, count, read_vector(t, f->rd), shifted);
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
        shifted = lanes_insert(lanes, IR_OP_vshl, count, read_vector(t, f->rd), shifted);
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
