/* The Advanced SIMD instructions on complex numbers, on halves that are widened, and on BFloat16. */
#include "frontend/decode_fields.h"
#include "frontend/float/instructions.h"
#include "frontend/float/products.h"
#include "frontend/simd/simd.h"

/* The vector must hold a whole complex number. */
static bool has_complex_lanes(IrSize size, bool q)
{
    return size != IR_SIZE_8 && size < vector_width(q);
}

Flow translate_fcadd(Translator *t, const FcaddFields *f)
{
    if (!has_complex_lanes(f->size, f->q))
        return FLOW_UNDEFINED;
    FloatLanes lanes = float_lanes(t, f->size, vector_width(f->q));
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    FloatOperands in = float_complex_addends(lanes.floats, 2 * f->rot + 1, n, m);
    return write_result(t, f->rd, float_apply(lanes, FLOAT_ADD, in));
}

Flow translate_fcmla(Translator *t, const FcmlaFields *f)
{
    if (!has_complex_lanes(f->size, f->q) || ELEMENT_INDEX(f) >> (vector_width(f->q) - f->size - 1))
        return FLOW_UNDEFINED;
    FloatLanes lanes = float_lanes(t, f->size, vector_width(f->q));
    IrValue n = read_vector(t, f->rn), m = READ_M(t, f, f->size + 1);
    FloatOperands in = float_complex_factors(lanes.floats, f->rot, (FloatOperands){ n, m, read_vector(t, f->rd) });
    return write_result(t, f->rd, float_apply(lanes, FLOAT_MADD, in));
}

static IrValue widen_part(FloatLanes halves, bool second, IrValue n)
{
    IrFloats floats = halves.floats;

    return float_widen_exactly(halves, second ? ir_vwindow(floats.ir, n, n, 1U << floats.width) : n);
}

static Flow accumulate_singles(Translator *t, unsigned rd, IrSize width, FloatOp op, IrValue n, IrValue m)
{
    FloatOperands in = { n, m, read_vector(t, rd) };

    return write_result(t, rd, float_apply(float_lanes(t, IR_SIZE_32, width), op, in));
}

Flow translate_fmlal(Translator *t, const FmlalFields *f)
{
    FloatLanes halves = float_lanes(t, IR_SIZE_16, vector_width(f->q) - 1);
    IrValue n = widen_part(halves, f->second, read_vector(t, f->rn));
    IrValue m = widen_part(halves, f->second && !f->index_bits, READ_M(t, f, IR_SIZE_16));

    return accumulate_singles(t, f->rd, vector_width(f->q), f->op, n, m);
}

Flow translate_bfmlal(Translator *t, const BfmlalFields *f)
{
    IrValue n = bfloat_widen(t->ir, f->top, read_vector(t, f->rn));
    IrValue m = bfloat_widen(t->ir, f->top, READ_M(t, f, IR_SIZE_16));

    return accumulate_singles(t, f->rd, IR_SIZE_128, FLOAT_MADD, n, m);
}

Flow translate_bfdot(Translator *t, const BfdotFields *f)
{
    IrFloats singles = { t->ir, IR_SIZE_32, vector_width(f->q) };
    IrValue n = read_vector(t, f->rn), m = READ_M(t, f, IR_SIZE_32);

    return write_result(t, f->rd, bfloat_dot(singles, (FloatOperands){ n, m, read_vector(t, f->rd) }));
}

Flow translate_bfmmla(Translator *t, const BfmmlaFields *f)
{
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);

    return write_result(t, f->rd, bfloat_matrix_multiply_add(t->ir, (FloatOperands){ n, m, read_vector(t, f->rd) }));
}

Flow translate_bfcvt(Translator *t, const BfcvtFields *f)
{
    return write_result(t, f->rd, bfloat_narrow(float_lanes(t, IR_SIZE_32, IR_SIZE_32), read_vector(t, f->rn)));
}

Flow translate_bfcvtn(Translator *t, const BfcvtnFields *f)
{
    Lanes narrow = { .ir = t->ir, .size = IR_SIZE_16, .width = vector_width(f->q) };
    IrValue wide = bfloat_narrow(float_lanes(t, IR_SIZE_32, IR_SIZE_128), read_vector(t, f->rn));

    return write_narrowed(t, f->rd, narrow, ir_vnarrow(t->ir, IR_SIZE_16, wide));
}
