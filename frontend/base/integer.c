/*
 * Arithmetic and logic on general registers. Most aliases, such as MOV, NEG and MUL, need no case here: the builder
 * folds the zero register away.
 */
#include "frontend/base/operands.h"
#include "frontend/decode_fields.h"

static Flow yield(Translator *t, unsigned rd, IrValue result)
{
    write_gpr_or_zr(t, rd, result);
    return FLOW_CONTINUE;
}

/* For the forms in which register 31 is the stack pointer, unless they set the flags. */
static Flow yield_or_sp(Translator *t, IrOp op, unsigned rd, IrValue result)
{
    if (ir_op_info[op].traits & IR_WRITES_FLAGS)
        return yield(t, rd, result);
    write_gpr_or_sp(t, rd, result);
    return FLOW_CONTINUE;
}

static IrValue operate(Translator *t, IrOp op, IrType type, IrValue a, IrValue b)
{
    return ir_op_info[op].is_arithmetic ? ir_arithmetic(t->ir, op, type, a, b) : ir_with_flags(t->ir, op, type, a, b);
}

static IrValue operate_on_register(Translator *t, IrOp op, IrType type, unsigned rn, IrValue b)
{
    return operate(t, op, type, read_gpr_or_zr(t, rn), b);
}

Flow translate_address(Translator *t, const AddressFields *f)
{
    uint64_t offset = (uint64_t)f->high << 2 | f->low;
    return yield(t, f->rd, ir_address(t->ir, ((t->pc >> f->page_bits) + offset) << f->page_bits));
}

Flow translate_add_immediate(Translator *t, const AddImmediateFields *f)
{
    IrValue n = read_gpr_or_sp(t, f->rn);
    IrValue imm = ir_const(t->ir, f->sh ? f->imm << 12 : f->imm);
    return yield_or_sp(t, f->op, f->rd, operate(t, f->op, gpr_type(f->sf), n, imm));
}

Flow translate_logical_immediate(Translator *t, const LogicalImmediateFields *f)
{
    IrType type = gpr_type(f->sf);
    uint64_t mask = ir_truncate(type, decode_bit_mask(f->n, f->immr, f->imms));
    if (mask == 0 || f->n > f->sf)
        return FLOW_UNDEFINED;
    return yield_or_sp(t, f->op, f->rd, operate_on_register(t, f->op, type, f->rn, ir_const(t->ir, mask)));
}

Flow translate_move_wide(Translator *t, const MoveWideFields *f)
{
    IrType type = gpr_type(f->sf);
    unsigned shift = f->hw * 16;
    if (shift >= ir_type_bits(type))
        return FLOW_UNDEFINED;

    uint64_t imm = (uint64_t)f->imm << shift;
    if (!f->keep)
        return yield(t, f->rd, ir_const(t->ir, ir_truncate(type, f->invert ? ~imm : imm)));
    IrValue kept = ir_and_imm(t->ir, type, read_gpr_or_zr(t, f->rd), ir_truncate(type, ~(low_ones(16) << shift)));
    return yield(t, f->rd, ir_or_imm(t->ir, type, kept, imm));
}

Flow translate_two_source(Translator *t, const TwoSourceFields *f)
{
    return yield(t, f->rd, operate_on_register(t, f->op, gpr_type(f->sf), f->rn, read_gpr_or_zr(t, f->rm)));
}

Flow translate_one_source(Translator *t, const OneSourceFields *f)
{
    return yield(t, f->rd, ir_unary(t->ir, f->op, gpr_type(f->sf), read_gpr_or_zr(t, f->rn)));
}

/* Reverses the bytes in each half of a register. */
Flow translate_reverse_halves(Translator *t, const ReverseHalvesFields *f)
{
    IrType type = gpr_type(f->sf);
    IrValue reversed = ir_unary(t->ir, IR_OP_bswap, type, read_gpr_or_zr(t, f->rn));
    return yield(t, f->rd, ir_ror_imm(t->ir, type, reversed, ir_type_bits(type) / 2));
}

Flow translate_rev16(Translator *t, const Rev16Fields *f)
{
    IrValue n = read_gpr_or_zr(t, f->rn);
    IrValue even_bytes = ir_const(t->ir, 0x00ff00ff00ff00ff);
    IrValue raised = ir_shl_imm(t->ir, IR_I64, ir_and(t->ir, IR_I64, n, even_bytes), 8);
    IrValue lowered = ir_and(t->ir, IR_I64, ir_shr_imm(t->ir, IR_I64, n, 8), even_bytes);
    return yield(t, f->rd, ir_or(t->ir, IR_I64, lowered, raised));
}

Flow translate_cls(Translator *t, const ClsFields *f)
{
    IrType type = gpr_type(f->sf);
    IrValue n = read_gpr_or_zr(t, f->rn);
    IrValue changes = ir_xor(t->ir, type, ir_sar_imm(t->ir, type, n, 1), n);
    return yield(t, f->rd, ir_sub_imm(t->ir, type, ir_unary(t->ir, IR_OP_clz, type, changes), 1));
}

Flow translate_shifted(Translator *t, const ShiftedFields *f)
{
    static const IrOp shifts[] = { IR_OP_shl, IR_OP_shr, IR_OP_sar, IR_OP_ror };
    IrType type = gpr_type(f->sf);
    if (f->amount >= ir_type_bits(type) || (f->no_ror && shifts[f->shift] == IR_OP_ror))
        return FLOW_UNDEFINED;

    IrValue m = shift_operand(t, shifts[f->shift], type, read_gpr_or_zr(t, f->rm), f->amount);
    if (f->invert)
        m = ir_unary(t->ir, IR_OP_not, type, m);
    return yield(t, f->rd, operate_on_register(t, f->op, type, f->rn, m));
}

Flow translate_add_extended(Translator *t, const AddExtendedFields *f)
{
    IrType type = gpr_type(f->sf);
    if (f->amount > 4)
        return FLOW_UNDEFINED;
    IrValue m = extend_operand(t, type, f->rm, f->option, f->amount);
    return yield_or_sp(t, f->op, f->rd, operate(t, f->op, type, read_gpr_or_sp(t, f->rn), m));
}

Flow translate_add_carry(Translator *t, const AddCarryFields *f)
{
    IrType type = gpr_type(f->sf);
    IrValue m = read_gpr_or_zr(t, f->rm);
    if (f->invert)
        m = ir_unary(t->ir, IR_OP_not, type, m);
    return yield(t, f->rd, operate_on_register(t, f->op, type, f->rn, m));
}

Flow translate_conditional_compare(Translator *t, const ConditionalCompareFields *f)
{
    IrValue n = read_gpr_or_zr(t, f->rn);
    IrValue m = f->has_imm ? ir_const(t->ir, f->imm) : read_gpr_or_zr(t, f->rm);
    ir_compare_if(t->ir, f->op, gpr_type(f->sf), condition_from_field(f->cond), n, m, f->nzcv);
    return FLOW_CONTINUE;
}

Flow translate_conditional_select(Translator *t, const ConditionalSelectFields *f)
{
    IrType type = gpr_type(f->sf);
    IrCondition condition = condition_from_field(f->cond);
    bool increments = f->op == IR_OP_add;

    if (f->rn == GPR_ZR && f->rm == GPR_ZR && (increments || f->op == IR_OP_not)) { /* CSET, CSETM */
        IrValue fails = ir_test(t->ir, condition ^ 1);
        return yield(t, f->rd, increments ? fails : ir_unary(t->ir, IR_OP_neg, type, fails));
    }
    if (f->rn == f->rm && increments && condition == IR_CC) /* CINC on a carry */
        return yield(t, f->rd, operate_on_register(t, IR_OP_adc, type, f->rn, ir_const(t->ir, 0)));

    IrValue m = read_gpr_or_zr(t, f->rm);
    if (f->op != IR_OP_nop)
        m = increments ? ir_add_imm(t->ir, type, m, 1) : ir_unary(t->ir, f->op, type, m);
    return yield(t, f->rd, ir_select(t->ir, type, condition, read_gpr_or_zr(t, f->rn), m));
}

Flow translate_multiply_add(Translator *t, const MultiplyAddFields *f)
{
    IrType type = gpr_type(f->sf);
    IrValue product = operate_on_register(t, IR_OP_mul, type, f->rn, read_gpr_or_zr(t, f->rm));
    return yield(t, f->rd, operate_on_register(t, f->op, type, f->ra, product));
}

Flow translate_multiply_add_long(Translator *t, const MultiplyAddLongFields *f)
{
    IrValue n = ir_extend(t->ir, IR_I64, IR_SIZE_32, f->is_signed, read_gpr_or_zr(t, f->rn));
    IrValue m = f->rm == f->rn ? n : ir_extend(t->ir, IR_I64, IR_SIZE_32, f->is_signed, read_gpr_or_zr(t, f->rm));
    return yield(t, f->rd, operate_on_register(t, f->op, IR_I64, f->ra, ir_mul(t->ir, IR_I64, n, m)));
}
