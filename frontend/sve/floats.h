/* What the floating-point classes of SVE share. None of them has bytes. */
#pragma once

#include "frontend/sve/sve.h"

static inline FloatLanes whole_floats(const Translator *t, IrSize size)
{
    return sve_floats(t, size, IR_SIZE_128);
}

static inline IrValue float_one(IrRegion *ir, IrSize size)
{
    return ir_vsplat(ir, size, float_power(size, 0));
}

/* With zeros in the inactive lanes. */
static inline IrValue read_active(Translator *t, IrSize size, unsigned pg, unsigned rn)
{
    IrValue n = read_vector(t, rn);

    return ir_vand(t->ir, n, active_lanes(t, size, pg));
}

/* Inactive lanes must raise no exception, so they compute on zeros, or on ones where zero would raise one. */
static inline IrValue apply_to_active(FloatLanes lanes, FloatOp op, IrValue active, FloatOperands in)
{
    IrRegion *ir = lanes.floats.ir;
    IrValue one = float_one(ir, lanes.floats.size);

    in.n = op == FLOAT_LOGB ? select_active(ir, active, in.n, one) : ir_vand(ir, in.n, active);
    if (in.m)
        in.m = op == FLOAT_DIV ? select_active(ir, active, in.m, one) : ir_vand(ir, in.m, active);
    if (in.addend)
        in.addend = ir_vand(ir, in.addend, active);
    return float_apply(lanes, op, in);
}

static inline Flow write_active(Translator *t, IrSize size, unsigned pg, unsigned rd, FloatOp op, FloatOperands in)
{
    IrValue active = active_lanes(t, size, pg), result = apply_to_active(whole_floats(t, size), op, active, in);

    return write_z(t, rd, select_active(t->ir, active, result, read_vector(t, rd)));
}
