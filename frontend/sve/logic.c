/* Instructions that make predicates from predicates: logic, breaks, iteration, and FFR. */
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

static PredicateBits all_bits(Translator *t, unsigned number)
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
        test_segment(t, governing, result);
    write_predicate(t, f->pd, result, is_irregular(t, f->pg) || is_irregular(t, f->pn) || is_irregular(t, f->pm));
    return FLOW_CONTINUE;
}

Flow translate_sve_select_predicate(Translator *t, const SveSelectPredicateFields *f)
{
    IrValue governing = read_predicate(t, f->pg), n = read_predicate(t, f->pn), m = read_predicate(t, f->pm);

    write_predicate(t, f->pd, select_active(t->ir, governing, n, m), true);
    return FLOW_CONTINUE;
}

static Flow write_bits(Translator *t, unsigned pd, bool sets_flags, PredicateBits governing, PredicateBits bits)
{
    if (sets_flags)
        test_predicate(t, governing, bits);
    write_predicate_bits(t, pd, bits);
    return FLOW_CONTINUE;
}

static PredicateBits combine(Translator *t, IrOp op, PredicateBits a, PredicateBits b)
{
    for (unsigned i = 0; i < word_count(t); i++)
        a.words[i] = ir_arithmetic(t->ir, op, IR_I32, a.words[i], b.words[i]);
    return a;
}

/* `condition` has 64 ones or none. */
static PredicateBits only_if(Translator *t, IrValue condition, PredicateBits bits)
{
    for (unsigned i = 0; i < word_count(t); i++)
        bits.words[i] = ir_and(t->ir, IR_I32, bits.words[i], condition);
    return bits;
}

static IrValue lowest_in_word(IrRegion *ir, IrValue word)
{
    return ir_and(ir, IR_I32, word, ir_unary(ir, IR_OP_neg, IR_I32, word));
}

static PredicateBits lowest_bit(Translator *t, PredicateBits bits)
{
    PredicateBits result = { 0 };
    IrValue below = IR_NONE;

    for (unsigned i = 0; i < word_count(t); i++) {
        result.words[i] = unless_any(t->ir, below, lowest_in_word(t->ir, bits.words[i]));
        below = add_bits(t->ir, below, bits.words[i]);
    }
    return result;
}

/* The active bits before the first that is set, and unless `before` that one too. */
static PredicateBits until_break(Translator *t, bool before, PredicateBits governing, PredicateBits bits)
{
    IrRegion *ir = t->ir;
    PredicateBits set = combine(t, IR_OP_and, bits, governing), passed = { 0 };
    IrValue below = IR_NONE;

    for (unsigned i = 0; i < word_count(t); i++) {
        IrValue end = ir_shl_imm(ir, IR_I32, lowest_in_word(ir, set.words[i]), !before);
        passed.words[i] = unless_any(ir, below, ir_sub_imm(ir, IR_I32, end, 1));
        below = add_bits(ir, below, set.words[i]);
    }
    return combine(t, IR_OP_and, passed, governing);
}

Flow translate_sve_break(Translator *t, const SveBreakFields *f)
{
    PredicateBits governing = all_bits(t, f->pg);
    PredicateBits bits = until_break(t, f->before, governing, all_bits(t, f->pn));

    if (f->merges)
        bits = combine(t, IR_OP_or, bits, combine(t, IR_OP_andn, all_bits(t, f->pd), governing));
    return write_bits(t, f->pd, f->sets_flags, governing, bits);
}

Flow translate_sve_break_propagate(Translator *t, const SveBreakPropagateFields *f)
{
    PredicateBits governing = all_bits(t, f->pg);
    IrValue goes_on = last_is_set(t, governing, all_bits(t, f->pn));
    PredicateBits bits = until_break(t, f->before, governing, all_bits(t, f->pm));

    return write_bits(t, f->pd, f->sets_flags, governing, only_if(t, goes_on, bits));
}

Flow translate_sve_brkn(Translator *t, const SveBrknFields *f)
{
    PredicateBits governing = all_bits(t, f->pg);
    IrValue goes_on = last_is_set(t, governing, all_bits(t, f->pn));
    PredicateBits bits = only_if(t, goes_on, all_bits(t, f->pd));

    return write_bits(t, f->pd, f->sets_flags, all_elements(t, IR_SIZE_8), bits);
}

Flow translate_ptest(Translator *t, const PtestFields *f)
{
    PredicateBits governing = all_bits(t, f->pg);

    test_predicate(t, governing, all_bits(t, f->pn));
    return FLOW_CONTINUE;
}

Flow translate_pfirst(Translator *t, const PfirstFields *f)
{
    PredicateBits governing = all_bits(t, f->pg), first = lowest_bit(t, governing);

    return write_bits(t, f->pd, true, governing, combine(t, IR_OP_or, all_bits(t, f->pd), first));
}

Flow translate_pnext(Translator *t, const PnextFields *f)
{
    IrRegion *ir = t->ir;
    PredicateBits governing = predicate_bits(t, f->size, f->pg), done = predicate_bits(t, f->size, f->pd), left = { 0 };
    IrValue above = IR_NONE;

    for (unsigned i = word_count(t); i-- > 0;) {
        IrValue zeros_above = ir_unary(ir, IR_OP_clz, IR_I32, done.words[i]);
        IrValue passed = ir_shr(ir, IR_I64, ir_const(ir, UINT32_MAX), zeros_above);
        left.words[i] = unless_any(ir, above, ir_andn(ir, IR_I32, governing.words[i], passed));
        above = add_bits(ir, above, done.words[i]);
    }
    return write_bits(t, f->pd, true, governing, lowest_bit(t, left));
}

Flow translate_sve_ptrue(Translator *t, const SvePtrueFields *f)
{
    Segments predicate = first_elements(t, f->size, ir_const(t->ir, pattern_count(t, f->size, f->pattern)));

    if (f->sets_flags) {
        PredicateBits bits = bits_of(t, &predicate);
        test_predicate(t, bits, bits);
    }
    write_whole_predicate(t, f->pd, &predicate, false);
    return FLOW_CONTINUE;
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
