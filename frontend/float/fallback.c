#include "frontend/float/fallback.h"

#include "frontend/cpu.h"

static IrVector soft_ternary(CpuState *cpu, uint32_t task, IrVector n, IrVector m, IrVector addend)
{
    if ((SoftTask){ .bits = task }.is_avoidable && ++cpu->avoidable_fallbacks == CPU_MANY_FALLBACKS)
        __atomic_store_n(&cpu->core.scratch.attention, 1, __ATOMIC_RELAXED);
    return soft_run((SoftTask){ .bits = task }, cpu->fpcr, &cpu->fpsr, n, m, addend);
}

static IrVector soft_binary(CpuState *cpu, uint32_t task, IrVector n, IrVector m)
{
    return soft_ternary(cpu, task, n, m, m);
}

static IrVector soft_unary(CpuState *cpu, uint32_t task, IrVector n)
{
    return soft_ternary(cpu, task, n, n, n);
}

static uint64_t soft_integer(CpuState *cpu, uint32_t task, IrVector n)
{
    return soft_unary(cpu, task, n).u64[0];
}

#define BY_OPERANDS(traits)                                                             \
    {                                                                                   \
        IR_HELPER(soft_unary, traits, IR_V128, IR_I32, IR_V128),                        \
            IR_HELPER(soft_binary, traits, IR_V128, IR_I32, IR_V128, IR_V128),          \
            IR_HELPER(soft_ternary, traits, IR_V128, IR_I32, IR_V128, IR_V128, IR_V128) \
    }

static const IrHelper *helper_for(Fallback fallback)
{
    static const IrHelper helpers[][3] = { BY_OPERANDS(IR_HELPER_LOW_32), BY_OPERANDS(IR_HELPER_LOW_64),
                                           BY_OPERANDS(0) };
    unsigned width = fallback.task.result_size + fallback.task.lanes_log2;

    return &helpers[width > IR_SIZE_32 ? width - IR_SIZE_32 : 0][!!fallback.in.m + !!fallback.in.addend];
}

static IrArguments arguments_for(Fallback fallback)
{
    return IR_ARGUMENTS(ir_const(fallback.ir, fallback.task.bits), fallback.in.n, fallback.in.m, fallback.in.addend);
}

Fallback fallback_for(IrFloats floats, FloatOp op, FloatOperands in)
{
    SoftTask task = { .bits = 0 };

    task.op = op;
    task.size = task.result_size = floats.size;
    task.lanes_log2 = floats.width - floats.size;
    return (Fallback){ floats.ir, task, in };
}

IrValue fallback_always(Fallback fallback)
{
    return ir_helper(fallback.ir, helper_for(fallback), arguments_for(fallback));
}

IrValue fallback_if(Fallback fallback, IrTrigger trigger, IrValue tested, IrValue usual)
{
    static const IrHelper to_integer = IR_HELPER(soft_integer, 0, IR_I64, IR_I32, IR_V128);
    const IrHelper *helper = ir_is_vector(fallback.ir, usual) ? helper_for(fallback) : &to_integer;

    return ir_helper_if(fallback.ir, trigger, tested, usual, helper, arguments_for(fallback));
}

/* The host has triggers for one single or double. */
static bool has_triggers(IrFloats floats)
{
    return ir_is_scalar(floats) && floats.size != IR_SIZE_16;
}

static IrFloats whole(IrFloats floats)
{
    return (IrFloats){ floats.ir, floats.size, IR_SIZE_128 };
}

IrValue fallback_if_any(Fallback fallback, IrFloats floats, IrValue mask, IrValue usual)
{
    if (ir_vzero_bytes(floats.ir, mask) == UINT16_MAX)
        return usual;
    if (has_triggers(floats))
        return fallback_if(fallback, floats.size == IR_SIZE_32 ? IR_IF_NAN32 : IR_IF_NAN64, mask, usual);
    return fallback_if(fallback, IR_IF_ANY_SIGN, mask, usual);
}

IrValue fallback_if_nan(Fallback fallback, IrFloats floats, IrValue usual)
{
    IrValue nans = has_triggers(floats)        ? usual
                   : floats.size == IR_SIZE_16 ? float_is_above(floats, usual, float_infinity(floats.size))
                                               : ir_fop(whole(floats), IR_OP_funordered, usual, usual);

    return fallback_if_any(fallback, floats, nans, usual);
}

IrValue fallback_if_nan_or_least(Fallback fallback, IrFloats floats, IrValue usual)
{
    IrRegion *ir = floats.ir;
    IrValue magnitude = float_magnitude(floats, usual), mask;

    if (has_triggers(floats))
        return fallback_if(fallback, floats.size == IR_SIZE_32 ? IR_IF_NAN_OR_MIN32 : IR_IF_NAN_OR_MIN64, magnitude,
                           usual);

    IrValue least = ir_fsplat(whole(floats), float_least_normal(floats.size));
    if (floats.size == IR_SIZE_16) {
        IrValue nans = float_is_above(floats, usual, float_infinity(floats.size));
        mask = ir_vor(ir, nans, ir_veq(ir, floats.size, magnitude, least));
    } else {
        mask = ir_fop(whole(floats), IR_OP_feq_unordered, magnitude, least);
    }
    return fallback_if_any(fallback, floats, mask, usual);
}

IrValue float_magnitude(IrFloats floats, IrValue n)
{
    return ir_vand(floats.ir, n, ir_fsplat(floats, ir_lane_sign(floats.size) - 1));
}

/* These compare as integers, which raises no exception. */
IrValue float_is_above(IrFloats floats, IrValue n, uint64_t bits)
{
    IrValue magnitude = float_magnitude(floats, n);

    return ir_vgt(floats.ir, floats.size, magnitude, ir_fsplat(floats, bits));
}

IrValue float_is_small(IrFloats floats, IrValue n, uint64_t bits)
{
    /* This subtracts from the least integer, which leaves zero there and turns the order of the rest upside down. */
    uint64_t least = ir_lane_sign(floats.size);
    IrValue complement = ir_vandn(floats.ir, ir_fsplat(floats, least - 1), n);
    IrValue reversed = ir_vadd(floats.ir, floats.size, complement, ir_fsplat(floats, 1));

    return ir_vgt(floats.ir, floats.size, reversed, ir_fsplat(floats, least - bits - 1));
}

static bool is_arithmetic(IrOp op)
{
    return op == IR_OP_fadd || op == IR_OP_fsub || op == IR_OP_fmul || op == IR_OP_fdiv || op == IR_OP_fmadd ||
           op == IR_OP_ffrom_int;
}

/* Whether arithmetic on these lanes has just flushed the value, with no helper since that might have changed FPCR. */
static bool is_flushed_already(IrFloats floats, IrValue n)
{
    enum {
        REACH = 64
    };
    const IrRegion *ir = floats.ir;
    const IrInst *inst = &ir->insts[n];
    const IrInst *usual = inst->op == IR_OP_helper_if ? &ir->insts[inst->args[IR_ARG_USUAL]] : inst;

    if (!is_arithmetic(usual->op) || usual->aux != floats.size || ir->inst_count - n > REACH)
        return false;
    while (inst < &ir->insts[ir->inst_count] && inst->op != IR_OP_helper)
        inst++;
    return inst == &ir->insts[ir->inst_count];
}

IrValue float_flushed(FloatLanes lanes, IrValue n)
{
    IrFloats floats = lanes.floats;

    if (!lanes.unusual || is_flushed_already(floats, n))
        return n;
    IrValue denormals = float_is_small(floats, n, float_least_normal(floats.size) - 1);
    return fallback_if_any(fallback_for(floats, FLOAT_FLUSH, (FloatOperands){ .n = n }), floats, denormals, n);
}
