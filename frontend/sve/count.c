/* Instructions that count elements, and those that control a loop with a count. */
#include "frontend/base/operands.h"
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

/* By a pattern and a multiplier, or else the active elements of a predicate. */
static IrValue amount_of(Translator *t, const SveStepFields *f)
{
    if (!f->by_predicate)
        return ir_const(t->ir, pattern_count(t, f->size, f->pattern) * (f->multiplier + 1));
    Segments predicate = read_whole_predicate(t, f->pm);
    return count_active(t, f->size, &predicate);
}

/* INC and DEC in all their forms. A scalar that saturates does so as a lane, of 32 bits unless `sf`. */
Flow translate_sve_step(Translator *t, const SveStepFields *f)
{
    if (f->vector && f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    IrValue amount = amount_of(t, f);
    if (f->vector) {
        IrValue amounts = ir_vbroadcast(ir, f->size, amount);
        FOR_EACH_SEGMENT (t)
            write_z(t, f->rd, lanes_binary(sve_lanes(t, f->size, f->is_signed), f->op, read_vector(t, f->rd), amounts));
        return FLOW_CONTINUE;
    }

    IrValue value = read_gpr_or_zr(t, f->rd);
    if (f->op == LANE_ADD || f->op == LANE_SUB) {
        value = ir_arithmetic(ir, f->op == LANE_ADD ? IR_OP_add : IR_OP_sub, IR_I64, value, amount);
    } else {
        Lanes lanes = sve_lanes(t, f->sf ? IR_SIZE_64 : IR_SIZE_32, f->is_signed);
        value = ir_to_vector(ir, IR_I64, value);
        value = lanes_binary(lanes, f->op, value, ir_to_vector(ir, IR_I64, amount));
        value = ir_extend(ir, IR_I64, lanes.size, f->is_signed, ir_vextract(ir, lanes.size, value, 0));
    }
    write_gpr_or_zr(t, f->rd, value);
    return FLOW_CONTINUE;
}

Flow translate_sve_count(Translator *t, const SveCountFields *f)
{
    write_gpr_or_zr(t, f->rd, ir_const(t->ir, pattern_count(t, f->size, f->pattern) * (f->multiplier + 1)));
    return FLOW_CONTINUE;
}

Flow translate_cntp(Translator *t, const CntpFields *f)
{
    Segments counted = read_whole_predicate(t, f->pg);

    FOR_EACH_SEGMENT (t)
        counted.v[t->segment] = ir_vand(t->ir, counted.v[t->segment], read_predicate(t, f->pn));
    write_gpr_or_zr(t, f->rd, count_active(t, f->size, &counted));
    return FLOW_CONTINUE;
}

Flow translate_sve_add_length(Translator *t, const SveAddLengthFields *f)
{
    int64_t bytes = (int64_t)f->imm * f->bytes * t->segments;

    write_gpr_or_sp(t, f->rd, ir_add_imm(t->ir, IR_I64, read_gpr_or_sp(t, f->rn), bytes));
    return FLOW_CONTINUE;
}

Flow translate_rdvl(Translator *t, const RdvlFields *f)
{
    write_gpr_or_zr(t, f->rd, ir_const(t->ir, (int64_t)f->imm * element_count(t, IR_SIZE_8)));
    return FLOW_CONTINUE;
}

Flow translate_sve_index(Translator *t, const SveIndexFields *f)
{
    IrRegion *ir = t->ir;
    IrValue start = f->start_in_register ? read_gpr_or_zr(t, f->rn) : ir_const(ir, f->start);
    IrValue step = f->step_in_register ? read_gpr_or_zr(t, f->rm) : ir_const(ir, f->step);
    IrValue steps = ir_vbroadcast(ir, f->size, step);

    steps = ir_vmul(ir, f->size, steps, lane_numbers(ir, f->size, t->segment));
    return write_z(t, f->rd, ir_vadd(ir, f->size, steps, ir_vbroadcast(ir, f->size, start)));
}

/* The instructions below set the flags in the end, so they may use them on the way. */
static IrValue choose(IrRegion *ir, IrValue a, IrCondition condition, IrValue b, IrValue if_true, IrValue if_false)
{
    ir_with_flags(ir, IR_OP_subs, IR_I64, a, b);
    return ir_select(ir, IR_I64, condition, if_true, if_false);
}

static IrValue at_most(IrRegion *ir, IrValue value, unsigned limit)
{
    IrValue constant = ir_const(ir, limit);

    return choose(ir, value, IR_CC, constant, value, constant);
}

/*
 * The flags are those of test_predicate(), from a shorter sum: a count that is topped up as far as makes a full
 * one a power of two has that bit only if full.
 */
static Flow write_first(Translator *t, unsigned pd, IrSize size, IrValue count)
{
    IrRegion *ir = t->ir;
    unsigned elements = element_count(t, size), power = 2U << (31 - __builtin_clz(elements - 1));
    Segments predicate = first_elements(t, size, count);

    write_whole_predicate(t, pd, &predicate, false);
    IrValue topped_up = power == elements ? count : ir_add_imm(ir, IR_I32, count, power - elements);
    IrValue if_full = ir_and_imm(ir, IR_I32, topped_up, power);
    ir_with_flags(ir, IR_OP_subs, IR_I32, ir_sub(ir, IR_I32, if_full, count), if_full);
    return FLOW_CONTINUE;
}

/* For how many elements the comparison holds, as Rn goes up or down towards Rm. */
static IrValue count_while(Translator *t, const SveWhileFields *f)
{
    IrRegion *ir = t->ir;
    IrSize width = f->sf ? IR_SIZE_64 : IR_SIZE_32;
    unsigned elements = element_count(t, f->size);
    IrValue n = ir_extend(ir, IR_I64, width, f->is_signed, read_gpr_or_zr(t, f->rn));
    IrValue m = ir_extend(ir, IR_I64, width, f->is_signed, read_gpr_or_zr(t, f->rm));
    IrValue low = f->descends ? m : n, high = f->descends ? n : m;
    IrValue count = at_most(ir, ir_sub(ir, IR_I64, high, low), elements - f->or_equal);

    count = ir_add_imm(ir, IR_I64, count, f->or_equal);
    IrCondition holds = f->is_signed ? (f->or_equal ? IR_LE : IR_LT) : (f->or_equal ? IR_LS : IR_CC);
    count = choose(ir, low, holds, high, count, ir_const(ir, 0));
    if (!f->or_equal)
        return count;

    /* Rn wraps round, so it never gets past the end of its range. */
    uint64_t greatest = ir_lane_mask(width) >> f->is_signed, least = f->is_signed ? ~greatest : 0;
    return choose(ir, m, IR_EQ, ir_const(ir, f->descends ? least : greatest), ir_const(ir, elements), count);
}

Flow translate_sve_while(Translator *t, const SveWhileFields *f)
{
    IrValue count = count_while(t, f);

    if (!f->descends)
        return write_first(t, f->pd, f->size, count);
    Segments first = first_elements(t, f->size, count), last = reverse_elements(t, f->size, &first);
    write_whole_predicate(t, f->pd, &last, false);
    PredicateBits all = all_elements(t, f->size);
    test_predicate(t, all, bits_of(t, &last));
    return FLOW_CONTINUE;
}

/* WHILEWR and WHILERW: the elements that come before one address runs into the other. */
Flow translate_sve_while_apart(Translator *t, const SveWhileApartFields *f)
{
    IrRegion *ir = t->ir;
    IrValue n = read_gpr_or_zr(t, f->rn), m = read_gpr_or_zr(t, f->rm);
    IrValue backward = f->either_way ? ir_sub(ir, IR_I64, n, m) : ir_const(ir, 0);
    IrValue distance = choose(ir, n, IR_CC, m, ir_sub(ir, IR_I64, m, n), backward);

    /* A distance of no elements is no conflict: one less wraps round. */
    IrValue less_one = ir_sub_imm(ir, IR_I64, ir_shr_imm(ir, IR_I64, distance, f->size), 1);
    return write_first(t, f->pd, f->size,
                       ir_add_imm(ir, IR_I64, at_most(ir, less_one, element_count(t, f->size) - 1), 1));
}

/* Sets N if the loop ends here. If not, V says that the last element has been reached. */
Flow translate_sve_terminate(Translator *t, const SveTerminateFields *f)
{
    IrRegion *ir = t->ir;
    IrValue kept = ir_and_imm(ir, IR_I32, ir_get_flags(ir), IR_FLAG_Z | IR_FLAG_C);
    IrValue goes_on = ir_or(ir, IR_I32, kept, ir_test(ir, IR_CC));
    IrValue ends = ir_or_imm(ir, IR_I32, kept, IR_FLAG_N), n = read_gpr_or_zr(t, f->rn);

    ir_with_flags(ir, IR_OP_subs, gpr_type(f->sf), n, read_gpr_or_zr(t, f->rm));
    ir_set_flags(ir, ir_select(ir, IR_I32, f->condition, ends, goes_on));
    return FLOW_CONTINUE;
}
