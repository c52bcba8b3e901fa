/* The classes of Advanced SIMD floating-point instructions, in their vector and their scalar forms. */
#include "frontend/decode_fields.h"
#include "frontend/float/instructions.h"
#include "frontend/simd/simd.h"

static IrSize size_of(bool half, bool sz)
{
    return half ? IR_SIZE_16 : IR_SIZE_32 + sz;
}

static FloatLanes decode_lanes(const Translator *t, IrSize size, bool scalar, bool q)
{
    return float_lanes(t, size, scalar ? size : vector_width(q));
}

/* For any row with these fields, which are 0 where a form lacks them. A vector of one double is reserved. */
#define FLOAT_LANES_OF(t, f) decode_lanes(t, size_of((f)->half, (f)->sz), (f)->scalar, (f)->q)
#define IS_RESERVED(f) ((f)->sz && !(f)->q && !(f)->scalar)

static Flow write_same(Translator *t, unsigned rd, FloatLanes lanes, FloatOp op, IrValue n, IrValue m)
{
    FloatOperands in = { n, m, float_has_addend(op) ? read_vector(t, rd) : IR_NONE };

    return write_result(t, rd, float_apply(lanes, op, in));
}

Flow translate_float_three_same(Translator *t, const FloatThreeSameFields *f)
{
    if (IS_RESERVED(f))
        return FLOW_UNDEFINED;
    IrValue n = read_vector(t, f->rn);
    return write_same(t, f->rd, FLOAT_LANES_OF(t, f), f->op, n, read_vector(t, f->rm));
}

/* `lm` has the bits of the index that follow H: one for singles, two for halves, and one that doubles must not set. */
Flow translate_float_by_element(Translator *t, const FloatByElementFields *f)
{
    if (IS_RESERVED(f) || (f->sz && f->lm))
        return FLOW_UNDEFINED;
    FloatLanes lanes = FLOAT_LANES_OF(t, f);
    IrSize size = lanes.floats.size;
    unsigned index = f->h << (IR_SIZE_64 - size) | f->lm;
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);

    if (!f->scalar || index != 0)
        m = ir_vbroadcast_lane(t->ir, size, m, index);
    return write_same(t, f->rd, lanes, f->op, n, m);
}

Flow translate_float_pairwise(Translator *t, const FloatPairwiseFields *f)
{
    if (IS_RESERVED(f))
        return FLOW_UNDEFINED;
    IrValue n = read_vector(t, f->rn), m = f->scalar ? n : read_vector(t, f->rm);

    if (!f->q && !f->scalar)
        n = m = ir_vzip_low(t->ir, IR_SIZE_64, n, m);
    return write_result(t, f->rd, float_combine_pairs(FLOAT_LANES_OF(t, f), f->op, n, m));
}

Flow translate_float_across(Translator *t, const FloatAcrossFields *f)
{
    FloatLanes lanes = float_lanes(t, f->size, vector_width(f->q));

    return write_result(t, f->rd, float_reduce(lanes, f->op, read_vector(t, f->rn)));
}

/* The comparisons of this class are with zero. */
Flow translate_float_unary(Translator *t, const FloatUnaryFields *f)
{
    if (IS_RESERVED(f))
        return FLOW_UNDEFINED;
    IrValue n = read_vector(t, f->rn);
    return write_same(t, f->rd, FLOAT_LANES_OF(t, f), f->op, n, float_has_m(f->op) ? ir_vzero(t->ir) : IR_NONE);
}

Flow translate_float_round(Translator *t, const FloatRoundFields *f)
{
    if (f->sz && !f->q)
        return FLOW_UNDEFINED;
    FloatLanes lanes = decode_lanes(t, size_of(f->half, f->sz), false, f->q);
    return write_result(t, f->rd, float_round(lanes, f->rounding, f->exact, read_vector(t, f->rn)));
}

Flow translate_float_round_within(Translator *t, const FloatRoundWithinFields *f)
{
    if (IS_RESERVED(f))
        return FLOW_UNDEFINED;
    FloatLanes lanes = decode_lanes(t, size_of(false, f->sz), f->scalar, f->q);
    return write_result(t, f->rd, float_round_within(lanes, f->integer, f->rounding, read_vector(t, f->rn)));
}

/* `shift` is what immh:immb has below its leading one. */
static Fixed fixed_of(FloatLanes lanes, bool is_unsigned, bool has_fraction, unsigned shift)
{
    IrSize size = lanes.floats.size;

    return (Fixed){ size, is_unsigned, has_fraction ? ir_lane_bits(size) - shift : 0 };
}

Flow translate_float_to_fixed(Translator *t, const FloatToFixedFields *f)
{
    if (IS_RESERVED(f))
        return FLOW_UNDEFINED;
    FloatLanes lanes = FLOAT_LANES_OF(t, f);
    Fixed to = fixed_of(lanes, f->is_unsigned, f->has_fraction, f->shift);
    return write_result(t, f->rd, float_to_fixed(lanes, to, f->rounding, read_vector(t, f->rn)));
}

Flow translate_float_from_fixed(Translator *t, const FloatFromFixedFields *f)
{
    if (IS_RESERVED(f))
        return FLOW_UNDEFINED;
    FloatLanes lanes = FLOAT_LANES_OF(t, f);
    Fixed from = fixed_of(lanes, f->is_unsigned, f->has_fraction, f->shift);
    return write_result(t, f->rd, float_from_fixed(lanes, from, read_vector(t, f->rn)));
}

/* In these two, Q picks the half of the register that has the narrow lanes. */
Flow translate_float_narrow(Translator *t, const FloatNarrowFields *f)
{
    FloatLanes wide = decode_lanes(t, IR_SIZE_32 + f->sz, f->scalar, true);
    IrValue result = float_convert(wide, wide.floats.size - 1, f->rounding, read_vector(t, f->rn));

    return write_result(t, f->rd, f->q ? ir_vzip_low(t->ir, IR_SIZE_64, read_vector(t, f->rd), result) : result);
}

Flow translate_fcvtl(Translator *t, const FcvtlFields *f)
{
    FloatLanes narrow = float_lanes(t, IR_SIZE_16 + f->sz, IR_SIZE_64);
    IrValue n = read_vector(t, f->rn);

    if (f->q)
        n = ir_vzip_high(t->ir, IR_SIZE_64, n, n);
    return write_result(t, f->rd, float_convert(narrow, narrow.floats.size + 1, ROUND_FPCR, n));
}
