/*
 * Simplifies arithmetic as it is built.
 *
 * A rule gives the same 64 bits as the operation it replaces, so an i32 rule may yield an operand only if that is
 * known to be zero-extended. Rules look through an operand only when it comes from the current origin: reaching
 * further back would keep a variable's old value alive, which costs more than it saves. Each rule yields an older
 * value or an operation on older operands, so folding ends.
 */
#include "tcg-lite/fold.h"

#include "tcg-lite/build.h"

static unsigned significant_bits(uint64_t value)
{
    return value ? 64 - __builtin_clzll(value) : 0;
}

static unsigned least(unsigned a, unsigned b)
{
    return a < b ? a : b;
}

/* No bit of the value is set from this one up. */
static unsigned known_width(const IrRegion *ir, IrValue value)
{
    const IrInst *inst = &ir->insts[value], *b = &ir->insts[inst->args[1]];
    unsigned bits = ir_type_bits(inst->type);

    switch (inst->op) {
    case IR_OP_const:
        return significant_bits(inst->imm);
    case IR_OP_zext8:
        return 8;
    case IR_OP_zext16:
        return 16;
    case IR_OP_zext32:
        return 32;
    case IR_OP_test:
        return 1;
    case IR_OP_load:
    case IR_OP_atomic:
        return inst->access.is_signed ? bits : 8U << inst->access.size;
    case IR_OP_and:
        return b->op == IR_OP_const ? least(bits, significant_bits(b->imm)) : bits;
    case IR_OP_shr:
        return b->op == IR_OP_const ? bits - b->imm % bits : bits;
    default:
        return bits;
    }
}

/* Returns the instruction, if it is such an operation of the current origin. */
static const IrInst *recent(const IrRegion *ir, IrValue value, IrOp op, IrType type)
{
    const IrInst *inst = &ir->insts[value];
    return value >= ir->origin_start && inst->op == op && inst->type == type ? inst : NULL;
}

static IrValue emit(IrRegion *ir, IrOp op, IrType type, IrValue a, IrValue b)
{
    return ir_emit(ir, (IrInst){ .op = op, .type = type, .args = { a, b } });
}

IrValue ir_low_half(const IrRegion *ir, IrValue value)
{
    const IrInst *inst = &ir->insts[value];
    bool extends = inst->op == IR_OP_zext32 || inst->op == IR_OP_sext32;
    return extends && value >= ir->origin_start ? inst->args[0] : value;
}

IrValue ir_extend(IrRegion *ir, IrType type, IrSize size, bool is_signed, IrValue a)
{
    static const IrOp ops[2][3] = { { IR_OP_zext8, IR_OP_zext16, IR_OP_zext32 },
                                    { IR_OP_sext8, IR_OP_sext16, IR_OP_sext32 } };
    if (8U << size >= ir_type_bits(type)) {
        if (type == IR_I64)
            return a;
        size = IR_SIZE_32;
        is_signed = false;
    }
    IrOp op = ops[is_signed][size];
    if (ir_is_const(ir, a))
        return ir_const(ir, ir_eval(op, type, ir->insts[a].imm, 0));
    if (known_width(ir, a) + is_signed <= 8U << size)
        return a;
    return emit(ir, op, is_signed ? type : IR_I32, ir_low_half(ir, a), IR_NONE);
}

static IrValue as_result(IrRegion *ir, IrType type, IrValue value)
{
    return ir_extend(ir, type, IR_SIZE_64, false, value);
}

static IrValue fold_and_constant(IrRegion *ir, IrType type, IrValue a, uint64_t mask)
{
    unsigned width = known_width(ir, a);

    if (width < 64 && (~mask & ((1ULL << width) - 1)) == 0)
        return a;
    for (IrSize size = IR_SIZE_8; size <= IR_SIZE_32; size++)
        if (mask == (1ULL << (8 << size)) - 1)
            return ir_extend(ir, type, size, false, a);
    return emit(ir, IR_OP_and, mask <= UINT32_MAX ? IR_I32 : type, a, ir_const(ir, mask));
}

/* Returns IR_NONE if no rule applies. */
static IrValue fold_constant_operand(IrRegion *ir, IrOp op, IrType type, IrValue a, uint64_t b)
{
    const IrOpInfo *info = &ir_op_info[op];
    const IrInst *inner = recent(ir, a, op, type);

    if (info->has_neutral && b == ir_truncate(type, (uint64_t)info->neutral))
        return as_result(ir, type, a);
    switch (op) {
    case IR_OP_add:
        if (type == IR_I64 && ir->insts[a].op == IR_OP_address)
            return ir_emit(ir, (IrInst){ .op = IR_OP_address, .type = type, .imm = ir->insts[a].imm + b });
        if (inner && ir_is_const(ir, inner->args[1]))
            return ir_add_imm(ir, type, inner->args[0], ir->insts[inner->args[1]].imm + b);
        return IR_NONE;
    case IR_OP_sub:
        return ir_add_imm(ir, type, a, 0 - b);
    case IR_OP_andn:
        return ir_and_imm(ir, type, a, ~b);
    case IR_OP_and:
        return b ? fold_and_constant(ir, type, a, b) : ir_const(ir, 0);
    case IR_OP_xor:
        return b == ir_truncate(type, UINT64_MAX) ? emit(ir, IR_OP_not, type, a, IR_NONE) : IR_NONE;
    case IR_OP_mul:
        if (b & (b - 1))
            return IR_NONE;
        return b ? ir_shl_imm(ir, type, a, __builtin_ctzll(b)) : ir_const(ir, 0);
    case IR_OP_udiv:
        return b && !(b & (b - 1)) ? ir_shr_imm(ir, type, a, __builtin_ctzll(b)) : IR_NONE;
    default:
        return IR_NONE;
    }
}

static IrValue fold_scaled_sum(IrRegion *ir, IrType type, IrValue base, IrValue scaled)
{
    const IrInst *shift = recent(ir, scaled, IR_OP_shl, type);

    if (!shift || !ir_is_const(ir, shift->args[1]) || ir->insts[shift->args[1]].imm > IR_SIZE_64)
        return IR_NONE;
    IrAccess access = { .scale = ir->insts[shift->args[1]].imm };
    return ir_emit(ir, (IrInst){ .op = IR_OP_sum, .type = type, .args = { base, shift->args[0] }, .access = access });
}

static IrValue fold_variable_operands(IrRegion *ir, IrOp op, IrType type, IrValue a, IrValue b)
{
    const IrInst *inverted = recent(ir, b, IR_OP_not, type);

    switch (op) {
    case IR_OP_add: {
        IrValue sum = fold_scaled_sum(ir, type, a, b);
        return sum ? sum : fold_scaled_sum(ir, type, b, a);
    }
    case IR_OP_sub:
        return ir_is_const(ir, a) && ir->insts[a].imm == 0 ? emit(ir, IR_OP_neg, type, b, IR_NONE) : IR_NONE;
    case IR_OP_and:
        return inverted ? emit(ir, IR_OP_andn, type, a, inverted->args[0]) : IR_NONE;
    case IR_OP_ctz:
    case IR_OP_clz: {
        /* Counting trailing zeros is spelt as two source instructions where there is none for it. */
        const IrInst *reversed = &ir->insts[a];
        if (reversed->op == IR_OP_bitrev && reversed->type == type)
            return emit(ir, op == IR_OP_clz ? IR_OP_ctz : IR_OP_clz, type, reversed->args[0], IR_NONE);
        return IR_NONE;
    }
    default:
        return IR_NONE;
    }
}

IrValue ir_arithmetic(IrRegion *ir, IrOp op, IrType type, IrValue a, IrValue b)
{
    if (ir_is_const(ir, a)) {
        IrValue table_entry = op == IR_OP_add ? fold_scaled_sum(ir, type, a, b) : IR_NONE;
        if (table_entry)
            return table_entry;
        if (!b || ir_is_const(ir, b))
            return ir_const(ir, ir_eval(op, type, ir->insts[a].imm, ir->insts[b].imm));
        if (ir_op_info[op].traits & IR_COMMUTES)
            return ir_arithmetic(ir, op, type, b, a);
    }
    if (type == IR_I32) {
        a = ir_low_half(ir, a);
        b = ir_low_half(ir, b);
    }
    IrValue folded = ir_is_const(ir, b) ? fold_constant_operand(ir, op, type, a, ir_truncate(type, ir->insts[b].imm))
                                        : fold_variable_operands(ir, op, type, a, b);
    return folded ? folded : emit(ir, op, type, a, b);
}

void ir_match_address(const IrRegion *ir, IrValue address, IrInst *access)
{
    int64_t offset = 0;
    const IrInst *add = recent(ir, address, IR_OP_add, IR_I64);

    if (add && ir_is_const(ir, add->args[1]) &&
        ir->insts[add->args[1]].imm == (uint64_t)(int32_t)ir->insts[add->args[1]].imm) {
        offset = (int64_t)ir->insts[add->args[1]].imm;
        address = add->args[0];
        add = recent(ir, address, IR_OP_add, IR_I64);
    }
    const IrInst *sum = add ? add : recent(ir, address, IR_OP_sum, IR_I64);
    access->args[0] = sum ? sum->args[0] : address;
    access->args[1] = sum ? sum->args[1] : IR_NONE;
    access->access.scale = sum && !add ? sum->access.scale : 0;
    access->access.offset = (int32_t)offset;
}
