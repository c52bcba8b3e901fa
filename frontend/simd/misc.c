/* Advanced SIMD two-register miscellaneous, vector and scalar. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

/* The comparisons here are with zero. */
Flow translate_simd_unary(Translator *t, const SimdUnaryFields *f)
{
    Lanes lanes = LANES_OF(t, f, f->size);
    if (is_reserved(lanes, f->sizes, f->scalar))
        return FLOW_UNDEFINED;

    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn);
    return write_low(t, f->rd, lanes.width, lanes_apply(lanes, f->op, d, n, ir_vzero(t->ir)));
}

Flow translate_simd_reverse(Translator *t, const SimdReverseFields *f)
{
    if (f->size >= f->container)
        return FLOW_UNDEFINED;

    return write_low(t, f->rd, vector_width(f->q), lanes_reverse(t->ir, f->size, f->container, read_vector(t, f->rn)));
}

Flow translate_simd_extract_narrow(Translator *t, const SimdExtractNarrowFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    Lanes lanes = LANES_OF(t, f, f->size);
    return write_narrowed(t, f->rd, lanes, lanes_narrow(lanes, f->how, false, read_vector(t, f->rn), 0));
}

Flow translate_shll(Translator *t, const ShllFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn);
    write_vector(t, f->rd, ir_vop(t->ir, f->q ? IR_OP_vzip_high : IR_OP_vzip_low, f->size, ir_vzero(t->ir), n));
    return FLOW_CONTINUE;
}
