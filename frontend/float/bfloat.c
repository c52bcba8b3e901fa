/*
 * BFloat16. Its dot product rounds to odd and raises no exception, so the inline code takes only steps that are exact:
 * it multiplies as singles and adds as doubles. Lanes in which a step might not be exact are poisoned.
 */
#include "frontend/float/fallback.h"
#include "frontend/float/products.h"

enum {
    /* Between these powers of two, no product or sum overflows, and none cancels down to a denormal. */
    LEAST_FACTOR = -48,
    GREATEST_FACTOR = 60,
    LEAST_ADDEND = -100,
    GREATEST_ADDEND = 125,
    /* The sum of two singles is exact as a double if their exponents are no further apart. */
    WIDEST_GAP = 28,
};

IrValue bfloat_widen(IrRegion *ir, bool odd, IrValue n)
{
    if (odd)
        return ir_vand(ir, n, ir_vsplat(ir, IR_SIZE_32, (uint64_t)UINT16_MAX << BFLOAT_SHIFT));
    return ir_vshl(ir, IR_SIZE_32, n, BFLOAT_SHIFT);
}

/* A mask of the singles or BFloat16 numbers that are neither zero nor between these powers of two. */
static IrValue is_outside(IrFloats floats, IrValue n, int least, int greatest)
{
    unsigned shift = floats.size == IR_SIZE_16 ? BFLOAT_SHIFT : 0;
    IrValue small = float_is_small(floats, n, (float_power(IR_SIZE_32, least) >> shift) - 1);

    return ir_vor(floats.ir, small, float_is_above(floats, n, float_power(IR_SIZE_32, greatest) >> shift));
}

/* Adding a power of two that is 16 places higher makes the host round there, in its mode and with its exception. */
IrValue bfloat_narrow(FloatLanes singles, IrValue n)
{
    IrFloats floats = singles.floats;
    IrRegion *ir = floats.ir;
    IrSize size = floats.size;
    Fallback fallback = fallback_for(floats, FLOAT_BFCVT, (FloatOperands){ .n = n });
    IrValue doubtful = is_outside(floats, n, float_least_exponent(size), float_bias(size) - BFLOAT_SHIFT - 1);
    IrValue safe = ir_vandn(ir, n, doubtful);

    IrValue power = ir_vand(ir, safe, ir_fsplat(floats, ir_lane_sign(size) | float_infinity(size)));
    power = ir_vadd(ir, size, power, ir_fsplat(floats, BFLOAT_SHIFT * float_least_normal(size)));
    IrValue rounded = ir_fop(floats, IR_OP_fsub, ir_fop(floats, IR_OP_fadd, safe, power), power);
    IrValue sign = ir_vand(ir, n, ir_fsplat(floats, ir_lane_sign(size)));
    rounded = ir_vor(ir, float_magnitude(floats, rounded), sign);
    return fallback_if_any(fallback, floats, doubtful, ir_vshr(ir, size, rounded, BFLOAT_SHIFT));
}

/* Of the two low lanes. */
static IrValue add_as_doubles(IrRegion *ir, IrValue a, IrValue b)
{
    IrFloats pair = { ir, IR_SIZE_32, IR_SIZE_64 }, doubles = ir_floats_widened(pair);
    IrValue wide_a = ir_fwiden(pair, a), sum = ir_fop(doubles, IR_OP_fadd, wide_a, ir_fwiden(pair, b));
    IrValue lost = ir_fsplat(doubles, float_least_normal(IR_SIZE_64) / float_least_normal(IR_SIZE_32) - 1);

    /* If any bit is lost, this carries into the last one that is kept. */
    IrValue sticky = ir_vadd(ir, IR_SIZE_64, ir_vand(ir, sum, lost), lost);
    return ir_fnarrow(pair, ir_vandn(ir, ir_vor(ir, sum, sticky), lost));
}

/* BFAdd(), but for the sign of a zero. */
static IrValue add_to_odd(IrFloats singles, IrValue a, IrValue b)
{
    IrRegion *ir = singles.ir;
    IrSize size = singles.size;
    IrValue size_a = float_magnitude(singles, a), size_b = float_magnitude(singles, b);
    IrValue gap = ir_vop(ir, IR_OP_vabs, size, ir_vsub(ir, size, size_a, size_b), IR_NONE);
    IrValue are_apart = ir_vgt(ir, size, gap, ir_fsplat(singles, WIDEST_GAP * float_least_normal(size)));
    IrValue has_zero = ir_veq(ir, size, ir_vop(ir, IR_OP_vumin, size, size_a, size_b), ir_vzero(ir));

    a = ir_vor(ir, a, ir_vandn(ir, are_apart, has_zero));
    IrValue low = add_as_doubles(ir, a, b);
    if (singles.width == IR_SIZE_64)
        return low;
    a = ir_vzip_high(ir, IR_SIZE_64, a, a);
    return ir_vzip_low(ir, IR_SIZE_64, low, add_as_doubles(ir, a, ir_vzip_high(ir, IR_SIZE_64, b, b)));
}

static IrValue poison_outside(IrFloats floats, IrValue n, int least, int greatest)
{
    return ir_vor(floats.ir, n, is_outside(floats, n, least, greatest));
}

static IrValue multiply(IrFloats singles, bool odd, IrValue n, IrValue m)
{
    IrValue wide_n = bfloat_widen(singles.ir, odd, n);

    return ir_fop(singles, IR_OP_fmul, wide_n, bfloat_widen(singles.ir, odd, m));
}

IrValue bfloat_dot(IrFloats singles, FloatOperands in)
{
    IrRegion *ir = singles.ir;
    IrFloats factors = { ir, IR_SIZE_16, singles.width };
    IrValue n = poison_outside(factors, in.n, LEAST_FACTOR, GREATEST_FACTOR);
    IrValue m = poison_outside(factors, in.m, LEAST_FACTOR, GREATEST_FACTOR);
    IrValue even = multiply(singles, false, n, m), odd = multiply(singles, true, n, m);
    IrValue all_negative = ir_vand(ir, ir_vand(ir, even, odd), in.addend);
    IrValue products = add_to_odd(singles, even, odd);
    IrValue sum = add_to_odd(singles, poison_outside(singles, in.addend, LEAST_ADDEND, GREATEST_ADDEND), products);

    /* When the host rounds down, terms that cancel give it -0. */
    IrValue is_minus_zero = ir_veq(ir, IR_SIZE_32, sum, ir_fsplat(singles, ir_lane_sign(IR_SIZE_32)));
    sum = ir_vandn(ir, sum, ir_vandn(ir, is_minus_zero, all_negative));
    return fallback_if_nan(fallback_for(singles, FLOAT_BFDOT, in), singles, sum);
}

/* Each 64 bits of n are a row, and of m a column. */
IrValue bfloat_matrix_multiply_add(IrRegion *ir, FloatOperands in)
{
    for (unsigned k = 0; k < 2; k++) {
        IrValue rows = ir_vpermute32(ir, in.n, IR_PICK(k, k, k + 2, k + 2));
        IrValue columns = ir_vpermute32(ir, in.m, IR_PICK(k, k + 2, k, k + 2));
        in.addend = bfloat_dot((IrFloats){ ir, IR_SIZE_32, IR_SIZE_128 }, (FloatOperands){ rows, columns, in.addend });
    }
    return in.addend;
}
