#include "frontend/float/specials.h"

#include "frontend/cpu.h"

Specials specials_begin(FloatLanes lanes)
{
    IrRegion *ir = lanes.floats.ir;
    Specials specials = { .lanes = lanes, .rare = ir_vzero(ir) };

    if (lanes.unusual) {
        IrValue both = ir_or(ir, IR_I32, ir_load_field(ir, IR_SIZE_32, offsetof(CpuState, fpcr)),
                             ir_load_field(ir, IR_SIZE_32, offsetof(CpuState, fpsr)));
        specials.controls = ir_vpermute32(ir, ir_to_vector(ir, IR_I32, both), 0);
    }
    return specials;
}

IrValue specials_have(const Specials *specials, uint32_t bits)
{
    IrRegion *ir = specials->lanes.floats.ir;
    IrValue wanted = ir_vsplat(ir, IR_SIZE_32, bits);

    return ir_veq(ir, IR_SIZE_32, ir_vand(ir, specials->controls, wanted), wanted);
}

void specials_leave_to_soft_float(Specials *specials, IrValue mask)
{
    specials->rare = ir_vor(specials->lanes.floats.ir, specials->rare, mask);
}

IrValue specials_flush(Specials *specials, IrValue value, uint32_t flag)
{
    IrFloats floats = specials->lanes.floats;
    IrRegion *ir = floats.ir;
    IrValue denormals = float_is_small(floats, value, float_least_normal(floats.size) - 1);

    specials_leave_to_soft_float(specials, ir_vandn(ir, denormals, specials_have(specials, FPCR_FZ | flag)));
    return ir_vandn(ir, value, ir_vshr(ir, floats.size, denormals, 1));
}

static IrValue default_nan(IrFloats floats)
{
    return ir_fsplat(floats, float_infinity(floats.size) | float_quiet_bit(floats.size));
}

static IrValue find_nans(IrFloats floats, IrValue value)
{
    return ir_fop(floats, IR_OP_funordered, value, value);
}

IrValue specials_default_nans(const Specials *specials, IrValue result)
{
    IrFloats floats = specials->lanes.floats;

    return ir_fblend(floats, find_nans(floats, result), default_nan(floats), result);
}

IrValue specials_pass_nans(Specials *specials, IrValue operand, IrValue result)
{
    IrFloats floats = specials->lanes.floats;
    IrRegion *ir = floats.ir;
    IrValue nans = find_nans(floats, operand);
    IrValue signalling = ir_vand(ir, ir_vandn(ir, nans, operand), ir_fsplat(floats, float_quiet_bit(floats.size)));

    specials_leave_to_soft_float(specials, signalling);
    return ir_fblend(floats, nans, operand, result);
}

IrValue specials_end(Specials *specials, Fallback fallback, IrValue result)
{
    IrFloats floats = specials->lanes.floats;
    IrRegion *ir = floats.ir;

    if (specials->lanes.unusual) {
        IrValue replaced = ir_vand(ir, find_nans(floats, result), specials_have(specials, FPCR_DN));
        result = ir_fblend(floats, replaced, default_nan(floats), result);
    }
    return fallback_if(fallback, IR_IF_NONZERO, ir_vlow(ir, floats.width, specials->rare), result);
}
