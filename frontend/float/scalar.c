/* The classes of scalar floating-point instructions: those whose precision is in an `ftype` field. */
#include "frontend/base/operands.h"
#include "frontend/decode_fields.h"
#include "frontend/features.h"
#include "frontend/float/instructions.h"

enum {
    FTYPE_RESERVED = 2,
    FTYPE_HALF = 3,
};

static IrSize size_of(unsigned ftype)
{
    return ftype == FTYPE_HALF ? IR_SIZE_16 : IR_SIZE_32 + ftype;
}

static bool is_unallocated(const Translator *t, unsigned ftype)
{
    return ftype == FTYPE_RESERVED || (ftype == FTYPE_HALF && !has_feature(t, FEATURE_FP16));
}

static FloatLanes scalar_of(const Translator *t, unsigned ftype)
{
    return float_lanes(t, size_of(ftype), size_of(ftype));
}

/* Returns false if the fields are unallocated. The forms without a `scale` have it as 64. */
static bool decode_fixed(const Translator *t, unsigned ftype, bool sf, bool is_unsigned, unsigned scale, Fixed *fixed)
{
    *fixed = (Fixed){ sf ? IR_SIZE_64 : IR_SIZE_32, is_unsigned, 64 - scale };
    return !is_unallocated(t, ftype) && fixed->fraction_bits <= ir_lane_bits(fixed->size);
}

Flow translate_float_to_general(Translator *t, const FloatToGeneralFields *f)
{
    Fixed to;

    if (!decode_fixed(t, f->ftype, f->sf, f->is_unsigned, f->scale, &to))
        return FLOW_UNDEFINED;
    write_gpr_or_zr(t, f->rd, float_to_integer(scalar_of(t, f->ftype), to, f->rounding, read_vector(t, f->rn)));
    return FLOW_CONTINUE;
}

Flow translate_fjcvtzs(Translator *t, const FjcvtzsFields *f)
{
    write_gpr_or_zr(t, f->rd, float_to_javascript(float_lanes(t, IR_SIZE_64, IR_SIZE_64), read_vector(t, f->rn)));
    return FLOW_CONTINUE;
}

Flow translate_float_from_general(Translator *t, const FloatFromGeneralFields *f)
{
    Fixed from;

    if (!decode_fixed(t, f->ftype, f->sf, f->is_unsigned, f->scale, &from))
        return FLOW_UNDEFINED;
    return write_result(t, f->rd, float_from_integer(scalar_of(t, f->ftype), from, read_gpr_or_zr(t, f->rn)));
}

Flow translate_fmov_to_general(Translator *t, const FmovToGeneralFields *f)
{
    write_gpr_or_zr(t, f->rd, ir_vextract(t->ir, f->size, read_vector(t, f->rn), f->index));
    return FLOW_CONTINUE;
}

Flow translate_fmov_from_general(Translator *t, const FmovFromGeneralFields *f)
{
    IrValue n = read_gpr_or_zr(t, f->rn);

    if (f->index)
        return write_result(t, f->rd, ir_vinsert(t->ir, f->size, read_vector(t, f->rd), f->index, n));
    return write_result(t, f->rd, ir_vlow(t->ir, f->size, ir_to_vector(t->ir, gpr_type(f->size == IR_SIZE_64), n)));
}

Flow translate_fmov_immediate(Translator *t, const FmovImmediateFields *f)
{
    if (is_unallocated(t, f->ftype))
        return FLOW_UNDEFINED;
    IrFloats floats = scalar_of(t, f->ftype).floats;
    return write_result(t, f->rd, ir_fsplat(floats, float_expand_immediate(floats.size, f->imm)));
}

/* With one, two or three sources. */
Flow translate_float_scalar(Translator *t, const FloatScalarFields *f)
{
    if (is_unallocated(t, f->ftype))
        return FLOW_UNDEFINED;
    FloatOperands in = { .n = read_vector(t, f->rn) };
    in.m = float_has_m(f->op) ? read_vector(t, f->rm) : IR_NONE;
    in.addend = float_has_addend(f->op) ? read_vector(t, f->ra) : IR_NONE;
    return write_result(t, f->rd, float_apply(scalar_of(t, f->ftype), f->op, in));
}

Flow translate_float_scalar_round(Translator *t, const FloatScalarRoundFields *f)
{
    if (is_unallocated(t, f->ftype))
        return FLOW_UNDEFINED;
    return write_result(t, f->rd, float_round(scalar_of(t, f->ftype), f->rounding, f->exact, read_vector(t, f->rn)));
}

/* Every CPU converts to and from half precision, even if it cannot compute in it. */
Flow translate_fcvt(Translator *t, const FcvtFields *f)
{
    if (f->ftype == f->opc || f->ftype == FTYPE_RESERVED || f->opc == FTYPE_RESERVED)
        return FLOW_UNDEFINED;
    IrValue n = read_vector(t, f->rn);
    return write_result(t, f->rd, float_convert(scalar_of(t, f->ftype), size_of(f->opc), ROUND_FPCR, n));
}

Flow translate_float_compare(Translator *t, const FloatCompareFields *f)
{
    if (is_unallocated(t, f->ftype))
        return FLOW_UNDEFINED;
    IrValue n = read_vector(t, f->rn);
    float_compare(scalar_of(t, f->ftype), f->signals, n, f->with_zero ? ir_vzero(t->ir) : read_vector(t, f->rm));
    return FLOW_CONTINUE;
}

Flow translate_float_compare_if(Translator *t, const FloatCompareIfFields *f)
{
    IrRegion *ir = t->ir;

    if (is_unallocated(t, f->ftype))
        return FLOW_UNDEFINED;
    /* If the condition fails, zeros are compared, which raises no exception. */
    IrCondition condition = condition_from_field(f->cond);
    IrValue ones = ir_const(ir, UINT64_MAX);
    IrValue mask = ir_to_vector(ir, IR_I64, ir_select(ir, IR_I64, condition, ones, ir_const(ir, 0)));
    IrValue n = ir_vand(ir, read_vector(t, f->rn), mask), m = ir_vand(ir, read_vector(t, f->rm), mask);
    IrValue order = float_order(scalar_of(t, f->ftype), f->signals, n, m);

    ir_compare_if(ir, IR_OP_subs_if, IR_I32, condition, order, ir_const(ir, ORDER_EQUAL), f->nzcv);
    return FLOW_CONTINUE;
}

Flow translate_fcsel(Translator *t, const FcselFields *f)
{
    if (is_unallocated(t, f->ftype))
        return FLOW_UNDEFINED;
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue chosen = ir_select(t->ir, IR_V128, condition_from_field(f->cond), n, m);
    return write_result(t, f->rd, ir_vlow(t->ir, size_of(f->ftype), chosen));
}
