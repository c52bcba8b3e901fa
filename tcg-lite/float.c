#include "tcg-lite/float.h"

static IrVector repeat(IrFloats floats, uint64_t bits)
{
    IrVector vector = { 0 };

    for (unsigned i = 0; i < 1U << (floats.width - floats.size); i++)
        ir_set_lane(&vector, floats.size, i, bits);
    return vector;
}

IrValue ir_fsplat(IrFloats floats, uint64_t bits)
{
    return ir_vconst(floats.ir, repeat(floats, bits));
}

static IrValue emit(IrFloats floats, IrInst inst)
{
    inst.type = inst.type == IR_VOID ? IR_V128 : inst.type;
    inst.aux = floats.size;
    inst.imm |= floats.width;
    return ir_emit(floats.ir, inst);
}

/* Part of a vector is computed as the whole of one, whose other lanes must raise no exception. */
static IrValue emit_lanes(IrFloats floats, IrInst inst)
{
    IrRegion *ir = floats.ir;

    if (ir_is_scalar(floats) || floats.width == IR_SIZE_128)
        return emit(floats, inst);
    for (unsigned i = 0; inst.args[i] != IR_NONE; i++)
        inst.args[i] = ir_vlow(ir, floats.width, inst.args[i]);
    if (inst.op == IR_OP_fadd || inst.op == IR_OP_fmul || (inst.op == IR_OP_fmadd && inst.imm == 0))
        return emit(floats, inst);

    /* All ones is a quiet NaN, by which zero may be divided. */
    if (inst.op == IR_OP_fdiv)
        inst.args[1] = ir_vor(ir, inst.args[1], ir_vnot(ir, ir_fsplat(floats, UINT64_MAX)));
    return ir_vlow(ir, floats.width, emit((IrFloats){ ir, floats.size, IR_SIZE_128 }, inst));
}

IrValue ir_fop(IrFloats floats, IrOp op, IrValue a, IrValue b)
{
    if (op == IR_OP_feq_unordered && !ir_host_has_float_op(floats.ir, op, floats.size)) {
        IrValue equal = ir_fop(floats, IR_OP_feq, a, b);
        return ir_vor(floats.ir, equal, ir_fop(floats, IR_OP_funordered, a, b));
    }
    return emit_lanes(floats, (IrInst){ .op = op, .args = { a, b } });
}

IrValue ir_fmadd(IrFloats floats, unsigned negations, IrValue a, IrValue b, IrValue c)
{
    return emit_lanes(floats, (IrInst){ .op = IR_OP_fmadd, .args = { a, b, c }, .imm = negations });
}

IrValue ir_fround(IrFloats floats, IrRounding rounding, bool raises_inexact, IrValue a)
{
    unsigned options = rounding << IR_FLOAT_ROUNDING_SHIFT | (raises_inexact ? 0 : IR_FLOAT_NEVER_INEXACT);

    return emit_lanes(floats, (IrInst){ .op = IR_OP_fround, .args = { a }, .imm = options });
}

IrValue ir_fblend(IrFloats floats, IrValue signs, IrValue if_negative, IrValue otherwise)
{
    IrRegion *ir = floats.ir;

    if (!ir_host_has_float_op(floats.ir, IR_OP_fblend, floats.size))
        return ir_vlow(ir, floats.width, ir_vselect(ir, ir_vsign(ir, floats.size, signs), if_negative, otherwise));
    bool is_clean = ir_vis_zero_above(ir, floats.width, if_negative) && ir_vis_zero_above(ir, floats.width, otherwise);
    IrFloats known = { ir, floats.size, is_clean ? floats.width : IR_SIZE_128 };
    IrValue blend = emit(known, (IrInst){ .op = IR_OP_fblend, .args = { otherwise, if_negative, signs } });

    return ir_vlow(ir, floats.width, blend);
}

IrValue ir_fwiden(IrFloats narrow, IrValue a)
{
    IrValue operand = narrow.width == IR_SIZE_64 ? a : ir_vlow(narrow.ir, narrow.width, a);

    narrow.width++;
    return emit(narrow, (IrInst){ .op = IR_OP_fwiden, .args = { operand } });
}

IrValue ir_fnarrow(IrFloats narrow, IrValue a)
{
    return emit(narrow, (IrInst){ .op = IR_OP_fnarrow, .args = { ir_vlow(narrow.ir, narrow.width + 1, a) } });
}

IrValue ir_fto_int(IrFloats scalar, IrType to, IrValue a)
{
    return emit(scalar, (IrInst){ .op = IR_OP_fto_int, .type = to, .args = { a } });
}

IrValue ir_ffrom_int(IrFloats scalar, IrType from, IrValue integer)
{
    unsigned options = from == IR_I64 ? IR_FLOAT_WIDE_INTEGER : 0;

    return emit(scalar, (IrInst){ .op = IR_OP_ffrom_int, .args = { integer }, .imm = options });
}

IrValue ir_fto_ints(IrFloats floats, IrValue a)
{
    return emit(floats, (IrInst){ .op = IR_OP_fto_ints, .args = { ir_vlow(floats.ir, floats.width, a) } });
}

IrValue ir_ffrom_ints(IrFloats floats, IrValue a)
{
    return emit(floats, (IrInst){ .op = IR_OP_ffrom_ints, .args = { ir_vlow(floats.ir, floats.width, a) } });
}
