/* Complex and widening multiplication, as the ordinary operations on rearranged operands. */
#include "frontend/float/products.h"

#include "frontend/float/fallback.h"

/* Each number becomes the pair of its parts that these name: 0 for the real one, 1 for the imaginary. */
static IrValue pick_parts(IrFloats floats, unsigned first, unsigned second, IrValue n)
{
    IrVector pattern;

    for (unsigned byte = 0; byte < IR_VECTOR_BYTES; byte++) {
        unsigned part = byte >> floats.size & 1 ? second : first;
        pattern.u8[byte] = (byte & ~(1U << floats.size)) | part << floats.size;
    }
    return ir_vshuffle(floats.ir, n, pattern);
}

/* Multiplies by a power of i. */
static IrValue rotate(IrFloats floats, unsigned rotation, IrValue n)
{
    bool negates[] = { rotation == 1 || rotation == 2, rotation >= 2 };
    IrVector signs = { 0 };

    for (unsigned i = 0; i < ir_lane_count(floats.size); i++)
        ir_set_lane(&signs, floats.size, i, negates[i % 2] ? ir_lane_sign(floats.size) : 0);
    if (rotation % 2)
        n = pick_parts(floats, 1, 0, n);
    return rotation ? ir_vxor(floats.ir, n, ir_vconst(floats.ir, signs)) : n;
}

FloatOperands float_complex_addends(IrFloats floats, unsigned rotation, IrValue n, IrValue m)
{
    return (FloatOperands){ .n = n, .m = rotate(floats, rotation, m) };
}

FloatOperands float_complex_factors(IrFloats floats, unsigned rotation, FloatOperands in)
{
    in.n = pick_parts(floats, rotation % 2, rotation % 2, in.n);
    in.m = rotate(floats, rotation, in.m);
    return in;
}

/* The host raises invalid operation for a signalling NaN, but so will the multiplication. */
IrValue float_widen_exactly(FloatLanes halves, IrValue n)
{
    Fallback fallback = fallback_for(halves.floats, FLOAT_WIDEN, (FloatOperands){ .n = n });

    fallback.task.result_size = IR_SIZE_32;
    if (!ir_host_has_float_op(halves.floats.ir, IR_OP_fwiden, IR_SIZE_16))
        return fallback_always(fallback);
    IrValue singles = ir_fwiden(halves.floats, float_flushed(halves, n));
    return fallback_if_nan(fallback, ir_floats_widened(halves.floats), singles);
}
