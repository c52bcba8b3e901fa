/* Instructions that make predicates from predicates: logic, breaks, iteration, and FFR. */
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

static IrValue all_bits(Translator *t, unsigned number)
{
    return predicate_bits(t, IR_SIZE_8, number);
}

static bool is_irregular(const Translator *t, unsigned number)
{
    return t->irregular_predicates >> number & 1;
}

Flow translate_sve_logic(Translator *t, const SveLogicFields *f)
{
    IrRegion *ir = t->ir;
    IrValue governing = read_predicate(t, f->pg), n = read_predicate(t, f->pn), m = read_predicate(t, f->pm);
    IrValue result = lanes_binary(sve_lanes(t, IR_SIZE_8, false), f->op, n, m);

    result = f->inverts ? ir_vandn(ir, governing, result) : ir_vand(ir, governing, result);
    if (f->sets_flags)
        test_predicate(ir, ir_vbyte_signs(ir, governing), ir_vbyte_signs(ir, result));
    write_predicate(t, f->pd, result, is_irregular(t, f->pg) || is_irregular(t, f->pn) || is_irregular(t, f->pm));
    return FLOW_CONTINUE;
}

Flow translate_sve_select_predicate(Translator *t, const SveSelectPredicateFields *f)
{
    IrValue governing = read_predicate(t, f->pg), n = read_predicate(t, f->pn), m = read_predicate(t, f->pm);

    write_predicate(t, f->pd, select_active(t->ir, governing, n, m), true);
    return FLOW_CONTINUE;
}

static Flow write_bits(Translator *t, unsigned pd, bool sets_flags, IrValue governing, IrValue bits)
{
    if (sets_flags)
        test_predicate(t->ir, governing, bits);
    write_predicate(t, pd, predicate_from_bits(t->ir, bits), false);
    return FLOW_CONTINUE;
}

static IrValue lowest_bit(IrRegion *ir, IrValue bits)
{
    return ir_and(ir, IR_I32, bits, ir_unary(ir, IR_OP_neg, IR_I32, bits));
}

/* The active bits before the first that is set, and unless `before` that one too. */
static IrValue until_break(IrRegion *ir, bool before, IrValue governing, IrValue bits)
{
    IrValue first = lowest_bit(ir, ir_and(ir, IR_I32, bits, governing));

    return ir_and(ir, IR_I32, ir_sub_imm(ir, IR_I32, ir_shl_imm(ir, IR_I32, first, !before), 1), governing);
}

Flow translate_sve_break(Translator *t, const SveBreakFields *f)
{
    IrRegion *ir = t->ir;
    IrValue governing = all_bits(t, f->pg);
    IrValue bits = until_break(ir, f->before, governing, all_bits(t, f->pn));

    if (f->merges)
        bits = ir_or(ir, IR_I32, bits, ir_andn(ir, IR_I32, all_bits(t, f->pd), governing));
    return write_bits(t, f->pd, f->sets_flags, governing, bits);
}

Flow translate_sve_break_propagate(Translator *t, const SveBreakPropagateFields *f)
{
    IrRegion *ir = t->ir;
    IrValue governing = all_bits(t, f->pg);
    IrValue goes_on = last_is_set(ir, governing, all_bits(t, f->pn));
    IrValue bits = until_break(ir, f->before, governing, all_bits(t, f->pm));

    return write_bits(t, f->pd, f->sets_flags, governing, ir_and(ir, IR_I32, bits, goes_on));
}

Flow translate_sve_brkn(Translator *t, const SveBrknFields *f)
{
    IrValue governing = all_bits(t, f->pg);
    IrValue goes_on = last_is_set(t->ir, governing, all_bits(t, f->pn));
    IrValue bits = ir_and(t->ir, IR_I32, all_bits(t, f->pd), goes_on);

    return write_bits(t, f->pd, f->sets_flags, ir_const(t->ir, UINT16_MAX), bits);
}

Flow translate_ptest(Translator *t, const PtestFields *f)
{
    IrValue governing = all_bits(t, f->pg);

    test_predicate(t->ir, governing, all_bits(t, f->pn));
    return FLOW_CONTINUE;
}

Flow translate_pfirst(Translator *t, const PfirstFields *f)
{
    IrValue governing = all_bits(t, f->pg), first = lowest_bit(t->ir, governing);

    return write_bits(t, f->pd, true, governing, ir_or(t->ir, IR_I32, all_bits(t, f->pd), first));
}

Flow translate_pnext(Translator *t, const PnextFields *f)
{
    IrRegion *ir = t->ir;
    IrValue governing = predicate_bits(t, f->size, f->pg);
    IrValue zeros_above = ir_unary(ir, IR_OP_clz, IR_I32, predicate_bits(t, f->size, f->pd));
    IrValue passed = ir_shr(ir, IR_I64, ir_const(ir, UINT32_MAX), zeros_above);

    return write_bits(t, f->pd, true, governing, lowest_bit(ir, ir_andn(ir, IR_I32, governing, passed)));
}

Flow translate_sve_ptrue(Translator *t, const SvePtrueFields *f)
{
    IrValue count = ir_const(t->ir, pattern_count(f->size, f->pattern));
    IrValue bits = ir_vbyte_signs(t->ir, first_elements(t->ir, f->size, count));

    return write_bits(t, f->pd, f->sets_flags, bits, bits);
}

/* PFALSE and SETFFR. */
Flow translate_sve_fill_predicate(Translator *t, const SveFillPredicateFields *f)
{
    write_predicate(t, f->pd, ir_vsplat(t->ir, IR_SIZE_8, f->byte), false);
    return FLOW_CONTINUE;
}

/* WRFFR, and RDFFR without a predicate. */
Flow translate_sve_move_predicate(Translator *t, const SveMovePredicateFields *f)
{
    write_predicate(t, f->pd, read_predicate(t, f->pn), false);
    return FLOW_CONTINUE;
}
