/* The IR_ARITHMETIC operations. */
#include "tcg-lite/x86/lowering.h"

enum {
    IMUL = X86_0F | 0xaf,
    IMUL_IMMEDIATE = 0x69,
    UNARY = 0xf7,
    SHIFT_BY_CL = 0xd3,
    ANDN = X86_0F38 | 0xf2,
    RORX = X86_F2 | X86_0F3A | 0xf0,
    SHIFTX = X86_0F38 | 0xf7,
    BSF = X86_0F | 0xbc,
    BSR = X86_0F | 0xbd,
    BSWAP = 0xc8,
};

/* The extensions of UNARY. */
typedef enum Unary {
    NOT = 2,
    NEG,
    MUL,
    IMUL_WIDE,
    DIV,
    IDIV,
} Unary;

static void unary(X86Lowering *l, Unary operation, const IrInst *inst, X86Operand operand)
{
    x86_op(&l->out, x86_width(inst) | UNARY, operation, operand);
}

/* Orders the operands so that the first is the one to overwrite. */
static void order_operands(const X86Lowering *l, const IrInst *inst, IrValue *a, IrValue *b)
{
    bool swap = ir_op_info[inst->op].traits & IR_COMMUTES && !x86_is_in_place(l, inst->args[0]) &&
                x86_is_in_place(l, inst->args[1]);
    *a = inst->args[swap];
    *b = inst->args[!swap];
}

static void lower_alu(X86Lowering *l, const IrInst *inst, X86Alu alu)
{
    IrValue a, b;

    order_operands(l, inst, &a, &b);
    x86_clobber_flags(l);
    X86Operand source = x86_source(l, b, inst->type);
    x86_alu(&l->out, alu, x86_width(inst), x86_reg(x86_define_from(l, a)), source);
}

static bool in_register(const X86Lowering *l, IrValue value)
{
    return x86_register_of(l, value) != X86_NO_REG;
}

static void lower_add(X86Lowering *l, const IrInst *inst)
{
    IrValue a, b;

    order_operands(l, inst, &a, &b);
    /* LEA saves a move, or the flags. */
    bool keeps_flags = l->flags.host != X86_FLAGS_LOST && !l->flags.saved;
    if (!keeps_flags && (x86_is_in_place(l, a) || !in_register(l, a))) {
        lower_alu(l, inst, X86_ADD);
        return;
    }
    X86Operand addend = x86_source(l, b, inst->type);
    if (!keeps_flags && x86_is_memory(addend)) {
        lower_alu(l, inst, X86_ADD);
        return;
    }
    X86Reg base = x86_use(l, a);
    X86Operand sum =
        addend.kind == X86_IMMEDIATE ? x86_mem(base, (int32_t)addend.value) : x86_indexed(base, x86_use(l, b), 0, 0);
    x86_lea(&l->out, x86_width(inst), x86_define(l), sum);
}

void x86_lower_sum(X86Lowering *l, const IrInst *inst)
{
    X86Operand sum = x86_address(l, inst);
    x86_lea(&l->out, x86_width(inst), x86_define(l), sum);
}

static void lower_mul(X86Lowering *l, const IrInst *inst)
{
    IrValue a, b;

    order_operands(l, inst, &a, &b);
    x86_clobber_flags(l);
    X86Operand factor = x86_source(l, b, inst->type);
    if (factor.kind == X86_IMMEDIATE) {
        X86Operand other = x86_use_any(l, a);
        x86_op_imm(&l->out, x86_width(inst) | IMUL_IMMEDIATE, x86_define(l), other, (int32_t)factor.value, 4);
    } else {
        x86_op(&l->out, x86_width(inst) | IMUL, x86_define_from(l, a), factor);
    }
}

/* Loads the first operand into RAX, reserves RDX, and returns the second. */
static X86Operand prepare_wide(X86Lowering *l, const IrInst *inst)
{
    x86_clobber_flags(l);
    l->locked |= 1U << X86_RDX;
    x86_reserve(l, X86_RAX);
    x86_reserve(l, X86_RDX);
    x86_move(&l->out, X86_RAX, x86_locate(l, inst->args[0]));
    return x86_use_any(l, inst->args[1]);
}

static void lower_multiply_high(X86Lowering *l, const IrInst *inst, Unary multiply)
{
    unary(l, multiply, inst, prepare_wide(l, inst));
    x86_define_as(l, X86_RDX);
}

static void lower_divide(X86Lowering *l, const IrInst *inst, Unary divide)
{
    X86Asm *a = &l->out;
    X86Opcode wide = x86_width(inst);
    X86Operand divisor = prepare_wide(l, inst);

    /* The host traps on 0, and can on -1. For both, the quotient is the product. */
    x86_move(a, X86_RDX, divisor);
    if (divide == IDIV)
        x86_alu(a, X86_ADD, wide, x86_reg(X86_RDX), x86_imm(1));
    x86_alu(a, X86_CMP, wide, x86_reg(X86_RDX), x86_imm(divide == IDIV));
    x86_jump_far(a, X86_BE, l->parked.at);
    if (divide == IDIV) {
        if (wide)
            x86_byte(a, X86_REX_W);
        x86_byte(a, X86_CDQ);
    } else {
        x86_alu(a, X86_XOR, 0, x86_reg(X86_RDX), x86_reg(X86_RDX));
    }
    unary(l, divide, inst, divisor);

    x86_switch_path(l);
    x86_op(a, wide | IMUL, X86_RAX, divisor);
    x86_rejoin(l);
    x86_define_as(l, X86_RAX);
}

static void lower_andn(X86Lowering *l, const IrInst *inst)
{
    x86_clobber_flags(l);
    X86Operand kept = x86_use_any(l, inst->args[0]);
    X86Reg inverted = x86_use(l, inst->args[1]);

    if (x86_has(l->ir->host, X86_BMI)) {
        x86_vex(&l->out, x86_width(inst) | ANDN, x86_define(l), inverted, kept);
        return;
    }
    X86Reg result = x86_define_fresh(l);
    x86_move(&l->out, result, x86_reg(inverted));
    unary(l, NOT, inst, x86_reg(result));
    x86_alu(&l->out, X86_AND, x86_width(inst), x86_reg(result), kept);
}

static void lower_shift_by_constant(X86Lowering *l, const IrInst *inst, X86Shift shift, unsigned count)
{
    X86Opcode wide = x86_width(inst);
    IrValue value = inst->args[0];

    if (shift == X86_ROR && x86_has(l->ir->host, X86_BMI)) {
        X86Operand source = x86_use_any(l, value);
        x86_vex_imm(&l->out, wide | RORX, x86_define(l), X86_NO_REG, source, count);
    } else if (count == 0 || (shift == X86_SHL && count == 1 && in_register(l, value))) {
        X86Reg source = x86_use(l, value);
        x86_lea(&l->out, wide, x86_define(l), x86_indexed(source, count ? source : X86_NO_REG, 0, 0));
    } else {
        x86_clobber_flags(l);
        x86_shift(&l->out, shift, wide, x86_define_from(l, value), count);
    }
}

static void lower_shift(X86Lowering *l, const IrInst *inst, X86Shift shift)
{
    X86Opcode wide = x86_width(inst);

    if (ir_is_const(l->ir, inst->args[1])) {
        lower_shift_by_constant(l, inst, shift, x86_inst(l, inst->args[1])->imm % ir_type_bits(inst->type));
    } else if (shift != X86_ROR && x86_has(l->ir->host, X86_BMI)) {
        X86Opcode prefix = shift == X86_SHL ? X86_66 : shift == X86_SHR ? X86_F2 : X86_F3;
        X86Operand source = x86_use_any(l, inst->args[0]);
        X86Reg count = x86_use(l, inst->args[1]);
        x86_vex(&l->out, wide | prefix | SHIFTX, x86_define(l), count, source);
    } else {
        x86_clobber_flags(l);
        x86_reserve(l, X86_RCX);
        x86_move(&l->out, X86_RCX, x86_locate(l, inst->args[1]));
        x86_op(&l->out, wide | SHIFT_BY_CL, shift, x86_reg(x86_define_from(l, inst->args[0])));
    }
}

static void lower_count_zeros(X86Lowering *l, const IrInst *inst, X86Opcode scan)
{
    X86Asm *a = &l->out;
    unsigned bits = ir_type_bits(inst->type);

    x86_clobber_flags(l);
    X86Operand source = x86_use_any(l, inst->args[0]);
    X86Reg result = x86_define(l);
    /* With this prefix they are TZCNT and LZCNT. */
    x86_op(a, (x86_has(l->ir->host, X86_BMI) ? X86_F3 : 0) | x86_width(inst) | scan, result, source);
    if (x86_has(l->ir->host, X86_BMI))
        return;
    x86_cmov(a, X86_E, 0, result, x86_constant(l, (IrVector){ .u64 = { scan == BSF ? bits : 2 * bits - 1 } }));
    if (scan == BSR)
        x86_alu(a, X86_XOR, 0, x86_reg(result), x86_imm(bits - 1));
}

static X86Reg lower_bswap(X86Lowering *l, const IrInst *inst)
{
    X86Reg result = x86_define_from(l, inst->args[0]);
    x86_op_in_register(&l->out, x86_width(inst) | X86_0F | BSWAP, result);
    return result;
}

static void lower_bitrev(X86Lowering *l, const IrInst *inst)
{
    static const uint64_t low_halves[] = { 0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f };
    X86Asm *a = &l->out;
    X86Opcode wide = x86_width(inst);

    x86_clobber_flags(l);
    X86Reg low = x86_temp(l, IR_I64), result = lower_bswap(l, inst);
    for (unsigned step = 0; step < G_N_ELEMENTS(low_halves); step++) {
        X86Operand mask = x86_constant(l, (IrVector){ .u64 = { low_halves[step] } });
        x86_move(a, low, x86_reg(result));
        x86_alu(a, X86_AND, wide, x86_reg(low), mask);
        x86_shift(a, X86_SHL, wide, low, 1 << step);
        x86_shift(a, X86_SHR, wide, result, 1 << step);
        x86_alu(a, X86_AND, wide, x86_reg(result), mask);
        x86_alu(a, X86_OR, wide, x86_reg(result), x86_reg(low));
    }
}

static void lower_extend(X86Lowering *l, const IrInst *inst, IrSize size, bool is_signed)
{
    X86Operand source = x86_use_any(l, inst->args[0]);

    if (is_signed)
        x86_load_signed(&l->out, x86_width(inst), x86_define(l), source, size);
    else
        x86_load_sized(&l->out, x86_define(l), source, size);
}

void x86_lower_arithmetic(X86Lowering *l, const IrInst *inst)
{
    switch (inst->op) {
    case IR_OP_add:
        lower_add(l, inst);
        break;
    case IR_OP_sub:
        lower_alu(l, inst, X86_SUB);
        break;
    case IR_OP_and:
        lower_alu(l, inst, X86_AND);
        break;
    case IR_OP_or:
        lower_alu(l, inst, X86_OR);
        break;
    case IR_OP_xor:
        lower_alu(l, inst, X86_XOR);
        break;
    case IR_OP_andn:
        lower_andn(l, inst);
        break;
    case IR_OP_mul:
        lower_mul(l, inst);
        break;
    case IR_OP_umulh:
    case IR_OP_smulh:
        lower_multiply_high(l, inst, inst->op == IR_OP_umulh ? MUL : IMUL_WIDE);
        break;
    case IR_OP_udiv:
    case IR_OP_sdiv:
        lower_divide(l, inst, inst->op == IR_OP_udiv ? DIV : IDIV);
        break;
    case IR_OP_shl:
        lower_shift(l, inst, X86_SHL);
        break;
    case IR_OP_shr:
        lower_shift(l, inst, X86_SHR);
        break;
    case IR_OP_sar:
        lower_shift(l, inst, X86_SAR);
        break;
    case IR_OP_ror:
        lower_shift(l, inst, X86_ROR);
        break;
    case IR_OP_not:
        unary(l, NOT, inst, x86_reg(x86_define_from(l, inst->args[0])));
        break;
    case IR_OP_neg:
        x86_clobber_flags(l);
        unary(l, NEG, inst, x86_reg(x86_define_from(l, inst->args[0])));
        break;
    case IR_OP_clz:
    case IR_OP_ctz:
        lower_count_zeros(l, inst, inst->op == IR_OP_clz ? BSR : BSF);
        break;
    case IR_OP_bswap:
        lower_bswap(l, inst);
        break;
    case IR_OP_bitrev:
        lower_bitrev(l, inst);
        break;
    case IR_OP_zext8:
    case IR_OP_zext16:
    case IR_OP_zext32:
        lower_extend(l, inst, inst->op - IR_OP_zext8, false);
        break;
    case IR_OP_sext8:
    case IR_OP_sext16:
    case IR_OP_sext32:
        lower_extend(l, inst, inst->op - IR_OP_sext8, true);
        break;
    default:
        g_assert_not_reached();
    }
}

_Static_assert(IR_OP_zext32 - IR_OP_zext8 == IR_SIZE_32 && IR_OP_sext32 - IR_OP_sext8 == IR_SIZE_32,
               "extensions are listed by size");
