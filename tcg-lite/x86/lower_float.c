/* Lowers the operations of ops_float.def. */
#include "tcg-lite/float.h"
#include "tcg-lite/x86/lower.h"

enum {
    PAND = X86_66 | X86_0F | 0xdb,
    PXOR = X86_66 | X86_0F | 0xef,
    MOVQ = X86_F3 | X86_0F | 0x7e,
    COMPARE = X86_0F | 0xc2,
    ROUNDPS = X86_66 | X86_0F3A | 0x08, /* Then PD, SS and SD. */
    ROUND_NEVER_INEXACT = 8,
    BLENDVPS = X86_66 | X86_0F38 | 0x14, /* Then PD. */
    VBLENDVPS = X86_66 | X86_0F3A | 0x4a,
    FMADD213 = X86_66 | X86_0F38 | 0xa8, /* to = source * to + rm */
    FMADD231 = X86_66 | X86_0F38 | 0xb8, /* to = source * rm + to */
    FMA_SCALAR = 1,
    FMA_NEGATE_ADDEND = 2,
    FMA_NEGATE_PRODUCT = 4,
    CVTPS2PD = X86_0F | 0x5a,
    CVTPD2PS = X86_66 | X86_0F | 0x5a,
    CVTPH2PS = X86_66 | X86_0F38 | 0x13,
    CVTPS2PH = X86_66 | X86_0F3A | 0x1d,
    CVTDQ2PS = X86_0F | 0x5b,
    CVTTPS2DQ = X86_F3 | X86_0F | 0x5b,
    CVTSI2 = X86_0F | 0x2a,
    CVTT2SI = X86_0F | 0x2c,
};

_Static_assert(IR_ROUND_CURRENT == 4, "an IrRounding serves as the immediate of ROUNDPS and CVTPS2PH");

/* The operations whose prefix tells their shape. */
static const struct {
    uint16_t opcode;
    uint8_t predicate;
} binaries[IR_OP_first_vector] = {
    [IR_OP_fadd] = { X86_0F | 0x58, 0 },    [IR_OP_fsub] = { X86_0F | 0x5c, 0 },  [IR_OP_fmul] = { X86_0F | 0x59, 0 },
    [IR_OP_fdiv] = { X86_0F | 0x5e, 0 },    [IR_OP_fsqrt] = { X86_0F | 0x51, 0 }, [IR_OP_feq] = { COMPARE, 0 },
    [IR_OP_flt] = { COMPARE, 1 },           [IR_OP_fle] = { COMPARE, 2 },         [IR_OP_funordered] = { COMPARE, 3 },
    [IR_OP_feq_unordered] = { COMPARE, 8 },
};

bool ir_host_has_float_op(const IrRegion *ir, IrOp op, IrSize lane)
{
    if (lane == IR_SIZE_16)
        return (op == IR_OP_fwiden || op == IR_OP_fnarrow) && x86_has(ir->host, X86_F16C);
    return op == IR_OP_fmadd ? x86_has(ir->host, X86_FMA) : op != IR_OP_feq_unordered || x86_has(ir->host, X86_AVX2);
}

static bool is_scalar(const IrInst *inst)
{
    return ir_float_width(inst) == inst->aux;
}

static bool is_double(const IrInst *inst)
{
    return inst->aux == IR_SIZE_64;
}

static X86Opcode shape_prefix(const IrInst *inst)
{
    if (is_scalar(inst))
        return is_double(inst) ? X86_F2 : X86_F3;
    return is_double(inst) ? X86_66 : 0;
}

/* A scalar instruction keeps the other lanes of its first source. Whether this one would leave the result right. */
static bool is_clean(const X86Lowering *l, const IrInst *inst, IrValue first)
{
    return !is_scalar(inst) || ir_vis_zero_above(x86_region(l), inst->aux, first);
}

static void clear_other_lanes(X86Lowering *l, const IrInst *inst, IrValue first, X86Reg result)
{
    if (is_clean(l, inst, first))
        return;
    if (is_double(inst))
        x86_sse2(x86_asm(l), MOVQ, result, x86_reg(result));
    else
        x86_sse(x86_asm(l), PAND, result, result, x86_constant(l, (IrVector){ .u32 = { UINT32_MAX } }));
}

/* How well a value suits being the first source: it should need neither clearing nor a load. */
static unsigned merit(X86Lowering *l, const IrInst *inst, IrValue value)
{
    return 2 * is_clean(l, inst, value) + !x86_is_memory(x86_use_any(l, value));
}

static void put_better_first(X86Lowering *l, const IrInst *inst, IrValue *a, IrValue *b)
{
    if (merit(l, inst, *b) > merit(l, inst, *a)) {
        IrValue better = *b;
        *b = *a;
        *a = better;
    }
}

static void lower_binary(X86Lowering *l, const IrInst *inst)
{
    X86Opcode opcode = binaries[inst->op].opcode | shape_prefix(inst);
    IrValue a = inst->args[0], b = inst->args[1];

    if (ir_op_info[inst->op].traits & IR_COMMUTES) {
        put_better_first(l, inst, &a, &b);
        opcode |= is_scalar(inst) ? 0 : X86_COMMUTES;
    }
    X86Reg first = x86_use(l, a);
    X86Operand second = x86_use_any(l, b);
    X86Reg result = x86_define(l);

    if (binaries[inst->op].opcode == COMPARE)
        x86_sse_imm(x86_asm(l), opcode, result, first, second, binaries[inst->op].predicate);
    else
        x86_sse(x86_asm(l), opcode, result, first, second);
    clear_other_lanes(l, inst, a, result);
}

static void lower_root_or_round(X86Lowering *l, const IrInst *inst)
{
    X86Reg from = x86_use(l, inst->args[0]), result = x86_define(l);
    X86Asm *a = x86_asm(l);

    if (inst->op == IR_OP_fsqrt) {
        X86Opcode opcode = binaries[inst->op].opcode | shape_prefix(inst);
        if (is_scalar(inst))
            x86_sse(a, opcode, result, from, x86_reg(from));
        else
            x86_sse2(a, opcode, result, x86_reg(from));
    } else {
        X86Opcode opcode = ROUNDPS + 2 * is_scalar(inst) + is_double(inst);
        uint8_t how =
            inst->imm >> IR_FLOAT_ROUNDING_SHIFT | (inst->imm & IR_FLOAT_NEVER_INEXACT ? ROUND_NEVER_INEXACT : 0);
        if (is_scalar(inst))
            x86_sse_imm(a, opcode, result, from, x86_reg(from), how);
        else
            x86_sse2_imm(a, opcode, result, x86_reg(from), how);
    }
    clear_other_lanes(l, inst, inst->args[0], result);
}

static void lower_multiply_add(X86Lowering *l, const IrInst *inst)
{
    IrValue a = inst->args[0], b = inst->args[1], c = inst->args[2];
    X86Opcode variant = (is_scalar(inst) ? FMA_SCALAR : 0) | (is_double(inst) ? X86_W : 0) |
                        (inst->imm & IR_FLOAT_NEGATE_ADDEND ? FMA_NEGATE_ADDEND : 0) |
                        (inst->imm & IR_FLOAT_NEGATE_PRODUCT ? FMA_NEGATE_PRODUCT : 0);

    put_better_first(l, inst, &a, &b);
    bool overwrites_factor = is_clean(l, inst, a) && !is_clean(l, inst, c);
    IrValue overwritten = overwrites_factor ? a : c;
    X86Reg source = x86_use(l, overwrites_factor ? b : a);
    X86Operand last = x86_use_any(l, overwrites_factor ? c : b);
    X86Reg result = x86_define_from(l, overwritten);

    x86_vex(x86_asm(l), (overwrites_factor ? FMADD213 : FMADD231) | variant, result, source, last);
    clear_other_lanes(l, inst, overwritten, result);
}

static void lower_conversion(X86Lowering *l, const IrInst *inst, X86Opcode opcode)
{
    X86Operand from = x86_use_any(l, inst->args[0]);

    x86_sse2(x86_asm(l), opcode, x86_define(l), from);
}

static void lower_narrow_to_half(X86Lowering *l, const IrInst *inst)
{
    X86Reg from = x86_use(l, inst->args[0]);

    x86_vex_imm(x86_asm(l), CVTPS2PH, from, X86_NO_REG, x86_reg(x86_define(l)), IR_ROUND_CURRENT);
}

static void lower_from_int(X86Lowering *l, const IrInst *inst)
{
    X86Opcode opcode = CVTSI2 | shape_prefix(inst) | (inst->imm & IR_FLOAT_WIDE_INTEGER ? X86_W : 0);
    X86Operand from = x86_use_any(l, inst->args[0]);
    X86Reg result = x86_define(l);

    x86_sse(x86_asm(l), PXOR, result, result, x86_reg(result));
    x86_sse(x86_asm(l), opcode, result, result, from);
}

void x86_lower_float(X86Lowering *l, const IrInst *inst)
{
    switch (inst->op) {
    case IR_OP_fsqrt:
    case IR_OP_fround:
        lower_root_or_round(l, inst);
        break;
    case IR_OP_fmadd:
        lower_multiply_add(l, inst);
        break;
    case IR_OP_fblend:
        x86_lower_blend_by_signs(l, BLENDVPS + is_double(inst), VBLENDVPS + is_double(inst), inst);
        break;
    case IR_OP_fwiden:
        lower_conversion(l, inst, inst->aux == IR_SIZE_16 ? CVTPH2PS : CVTPS2PD);
        break;
    case IR_OP_fnarrow:
        if (inst->aux == IR_SIZE_16)
            lower_narrow_to_half(l, inst);
        else
            lower_conversion(l, inst, CVTPD2PS);
        break;
    case IR_OP_fto_int:
        lower_conversion(l, inst, CVTT2SI | shape_prefix(inst) | (inst->type == IR_I64 ? X86_W : 0));
        break;
    case IR_OP_ffrom_int:
        lower_from_int(l, inst);
        break;
    case IR_OP_fto_ints:
        lower_conversion(l, inst, CVTTPS2DQ);
        break;
    case IR_OP_ffrom_ints:
        lower_conversion(l, inst, CVTDQ2PS);
        break;
    default:
        lower_binary(l, inst);
        break;
    }
}
