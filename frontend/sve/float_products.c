/* Floating-point arithmetic on complex numbers, long multiplication, and BFloat16. */
#include "frontend/decode_fields.h"
#include "frontend/float/products.h"
#include "frontend/sve/floats.h"

Flow translate_sve_fcadd(Translator *t, const SveFcaddFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rd), m = read_vector(t, f->rm);
    FloatOperands in = float_complex_addends(whole_floats(t, f->size).floats, 2 * f->rot + 1, n, m);
    return write_active(t, f->size, f->pg, f->rd, FLOAT_ADD, in);
}

Flow translate_sve_fcmla(Translator *t, const SveFcmlaFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    FloatOperands in = { n, m, read_vector(t, f->rd) };
    in = float_complex_factors(whole_floats(t, f->size).floats, f->rot, in);
    return write_active(t, f->size, f->pg, f->rd, FLOAT_MADD, in);
}

Flow translate_sve_fcmla_indexed(Translator *t, const SveFcmlaIndexedFields *f)
{
    IrSize pair = IR_SIZE_32 + f->sz;
    FloatLanes lanes = whole_floats(t, pair - 1);
    IrValue n = read_vector(t, f->rn), m = read_second(t, true, pair, pair, f->rm);
    FloatOperands in = float_complex_factors(lanes.floats, f->rot, (FloatOperands){ n, m, read_vector(t, f->rd) });

    return write_z(t, f->rd, float_apply(lanes, FLOAT_MADD, in));
}

/* The bottom or the top element of each pair, as a single. */
static IrValue widen_members(Translator *t, bool bfloat, bool top, IrValue n)
{
    if (bfloat)
        return bfloat_widen(t->ir, top, n);
    return float_widen_exactly(sve_floats(t, IR_SIZE_16, IR_SIZE_64), ir_vunzip(t->ir, IR_SIZE_16, top, n, n));
}

/* An index has its lowest bit in `il`. */
Flow translate_sve_float_long(Translator *t, const SveFloatLongFields *f)
{
    IrValue n = widen_members(t, f->bfloat, f->top, read_vector(t, f->rn));
    IrValue m = read_second(t, f->indexed, IR_SIZE_32, IR_SIZE_32, f->rm);

    m = widen_members(t, f->bfloat, f->indexed ? f->il : f->top, m);
    FloatOperands in = { n, m, read_vector(t, f->rd) };
    return write_z(t, f->rd, float_apply(whole_floats(t, IR_SIZE_32), f->op, in));
}

Flow translate_sve_bfdot(Translator *t, const SveBfdotFields *f)
{
    IrValue n = read_vector(t, f->rn), m = read_second(t, f->indexed, IR_SIZE_32, IR_SIZE_32, f->rm);
    FloatOperands in = { n, m, read_vector(t, f->rd) };

    return write_z(t, f->rd, bfloat_dot(whole_floats(t, IR_SIZE_32).floats, in));
}

Flow translate_sve_bfcvt(Translator *t, const SveBfcvtFields *f)
{
    IrValue result = bfloat_narrow(whole_floats(t, IR_SIZE_32), read_active(t, IR_SIZE_32, f->pg, f->rn));

    if (f->top)
        result = lanes_transpose(t->ir, IR_SIZE_16, false, read_vector(t, f->rd), result);
    return write_merged(t, IR_SIZE_32, f->pg, f->rd, result);
}
