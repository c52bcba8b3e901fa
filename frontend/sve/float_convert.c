/* Floating-point rounding and conversion. The smaller of two types lies in the low part of an element. */
#include "frontend/decode_fields.h"
#include "frontend/sve/floats.h"

static IrSize larger(IrSize a, IrSize b)
{
    return a > b ? a : b;
}

Flow translate_sve_float_round(Translator *t, const SveFloatRoundFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue n = read_active(t, f->size, f->pg, f->rn);
    return write_merged(t, f->size, f->pg, f->rd, float_round(whole_floats(t, f->size), f->rounding, f->exact, n));
}

/* With `top`, the smaller type is in the high half instead, and a narrowing keeps the low half of Zd. */
Flow translate_sve_float_convert(Translator *t, const SveFloatConvertFields *f)
{
    IrRegion *ir = t->ir;
    IrSize size = larger(f->from, f->to);
    IrValue n = read_active(t, size, f->pg, f->rn);

    if (f->top && f->from < size)
        n = ir_vshr(ir, size, n, ir_lane_bits(f->from));
    FloatLanes lanes = sve_floats(t, f->from, IR_SIZE_128 - (size - f->from));
    IrValue result = float_convert(lanes, f->to, f->rounding, pack_lanes(ir, f->from, size, n));
    result = unpack_lanes(ir, f->to, size, false, result);
    if (f->top && f->to < size)
        result = lanes_transpose(ir, f->to, false, read_vector(t, f->rd), result);
    return write_merged(t, size, f->pg, f->rd, result);
}

static IrValue convert_element(Translator *t, const SveFloatIntegerFields *f, IrSize size, IrValue n, unsigned index)
{
    IrRegion *ir = t->ir;
    FloatLanes scalar = sve_floats(t, f->float_size, f->float_size);
    Fixed integer = { .size = f->integer_size, .is_unsigned = f->is_unsigned };

    if (!f->to_integer)
        return float_from_integer(scalar, integer, ir_vextract(ir, integer.size, n, index << (size - integer.size)));
    IrValue result = float_to_integer(scalar, integer, ROUND_ZERO, ir_visolate_lane(ir, size, n, index));
    return ir_to_vector(ir, IR_I64, ir_extend(ir, IR_I64, integer.size, !f->is_unsigned, result));
}

Flow translate_sve_float_integer(Translator *t, const SveFloatIntegerFields *f)
{
    IrSize size = larger(f->float_size, f->integer_size);
    IrValue n = read_active(t, size, f->pg, f->rn), result = IR_NONE;

    if (f->float_size == f->integer_size) {
        Fixed integer = { .size = size, .is_unsigned = f->is_unsigned };
        result = f->to_integer ? float_to_fixed(whole_floats(t, size), integer, ROUND_ZERO, n)
                               : float_from_fixed(whole_floats(t, size), integer, n);
    } else {
        for (unsigned i = 0; i < ir_lane_count(size); i++) {
            IrValue element = convert_element(t, f, size, n, i);
            result = i == 0 ? element : ir_vcopy_lane(t->ir, size, result, i, element, 0);
        }
    }
    return write_merged(t, size, f->pg, f->rd, result);
}
