/* Advanced SIMD three same, three different and by element, vector and scalar. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

/* The second operand of these classes: a whole register, or copies of one of its elements. */
static IrValue read_element(Translator *t, IrSize size, unsigned h, unsigned lmr)
{
    /* L, M and Rm are in a row; the smaller the element, the more of them go to its index. */
    unsigned register_bits = size == IR_SIZE_16 ? 4 : 5;
    unsigned index = (h << 6 | lmr) >> register_bits;

    return ir_vbroadcast_lane(t->ir, size, read_vector(t, lmr % (1U << register_bits)), index);
}

Flow translate_simd_same(Translator *t, const SimdSameFields *f)
{
    Lanes lanes = LANES_OF(t, f, f->size);
    if (is_reserved(lanes, f->sizes, f->scalar))
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn);
    IrValue m = f->by_element ? read_element(t, lanes.size, f->h, f->lmr) : read_vector(t, f->rm);
    return write_accumulated(t, f->rd, lanes, f->then, lanes_apply(lanes, f->op, read_vector(t, f->rd), n, m));
}

Flow translate_simd_logical(Translator *t, const SimdLogicalFields *f)
{
    Lanes lanes = { .ir = t->ir, .size = IR_SIZE_8, .width = vector_width(f->q) };
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn), m = read_vector(t, f->rm);

    return write_low(t, f->rd, lanes.width, lanes_apply(lanes, f->op, d, n, m));
}

Flow translate_simd_long(Translator *t, const SimdLongFields *f)
{
    Lanes lanes = LANES_OF(t, f, f->size);
    if (!(f->sizes >> lanes.size & 1))
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn);
    IrValue m = f->by_element ? read_element(t, lanes.size, f->h, f->lmr) : read_vector(t, f->rm);
    return write_accumulated(t, f->rd, lanes_widened(lanes), f->then, lanes_long(lanes, f->op, f->q, n, m));
}

Flow translate_simd_wide(Translator *t, const SimdWideFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    Lanes lanes = { .ir = t->ir, .size = f->size, .width = vector_width(f->q), .is_signed = f->is_signed };
    IrValue m = lanes_widen(lanes, f->q, read_vector(t, f->rm));
    write_vector(t, f->rd, lanes_binary(lanes_widened(lanes), f->op, read_vector(t, f->rn), m));
    return FLOW_CONTINUE;
}

Flow translate_simd_high_narrow(Translator *t, const SimdHighNarrowFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    Lanes lanes = { .ir = t->ir, .size = f->size, .width = vector_width(f->q) };
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue wide = lanes_binary(lanes_widened(lanes), f->op, n, m);
    return write_narrowed(t, f->rd, lanes,
                          lanes_narrow(lanes, NARROW_TRUNCATE, f->rounds, wide, ir_lane_bits(f->size)));
}
