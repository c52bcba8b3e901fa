/*
 * What the operations of ops_float.def mean, in C's arithmetic. Numbers pass through volatile objects, so that each
 * operation happens at run time, once, and in its place among the accesses to the environment.
 */
#include "tcg-lite/float.h"

#include <float.h>
#include <math.h>

enum {
    HALF_FRACTION_BITS = 10,
    HALF_LEAST_EXPONENT = -14,
    HALF_SIGN = 0x8000,
    HALF_INFINITY = 0x7c00,
    HALF_QUIET = 0x0200,
    FRACTION_GAP = FLT_MANT_DIG - 1 - HALF_FRACTION_BITS,
    SINGLE_INFINITY = 0x7f800000,
};

typedef union Number {
    uint64_t bits;
    float as_float;
    double as_double;
} Number;

static void raise_exceptions(unsigned exceptions)
{
    ir_float_set_exceptions(ir_float_exceptions() | exceptions);
}

/* Exact, but a signalling float raises invalid, as it does in every operation. */
static double to_double(IrSize size, uint64_t bits)
{
    volatile Number number = { bits };

    if (size == IR_SIZE_32)
        number.as_double = number.as_float;
    return number.as_double;
}

static uint64_t from_double(IrSize size, double value)
{
    volatile Number number = { 0 };

    if (size == IR_SIZE_32)
        number.as_float = (float)value;
    else
        number.as_double = value;
    return number.bits;
}

/* Through a pointer, since a compiler's own expansions assume the default rounding mode. */
static double round_to_integral(uint64_t options, double x)
{
    static double (*const volatile functions[])(double) = { [IR_ROUND_NEAREST] = roundeven,
                                                            [IR_ROUND_DOWN] = floor,
                                                            [IR_ROUND_UP] = ceil,
                                                            [IR_ROUND_TO_ZERO] = trunc,
                                                            [IR_ROUND_CURRENT] = nearbyint };
    double rounded = functions[options >> IR_FLOAT_ROUNDING_SHIFT](x);

    if (!(options & IR_FLOAT_NEVER_INEXACT) && islessgreater(rounded, x))
        raise_exceptions(IR_FLOAT_INEXACT);
    return rounded;
}

static uint64_t widen_half(uint64_t half)
{
    uint64_t sign = (half & HALF_SIGN) << 16, fraction = half % (1 << HALF_FRACTION_BITS);
    int biased = (int)((half & HALF_INFINITY) >> HALF_FRACTION_BITS);

    if ((half & HALF_INFINITY) == HALF_INFINITY)
        return from_double(IR_SIZE_32, to_double(IR_SIZE_32, sign | SINGLE_INFINITY | fraction << FRACTION_GAP));
    if (biased != 0) {
        fraction += 1 << HALF_FRACTION_BITS;
        biased--;
    }
    return sign | from_double(IR_SIZE_32, ldexp((double)fraction, biased + HALF_LEAST_EXPONENT - HALF_FRACTION_BITS));
}

/* The magnitude of x, rounded to a half's precision at this exponent, in units of the last place. */
static double half_units(double x, int exponent)
{
    return fabs(
        round_to_integral(IR_ROUND_CURRENT << IR_FLOAT_ROUNDING_SHIFT, ldexp(x, HALF_FRACTION_BITS - exponent)));
}

static uint64_t narrow_to_half(uint64_t single)
{
    uint64_t sign = single >> 16 & HALF_SIGN;
    double x = to_double(IR_SIZE_32, single);

    if (!isfinite(x))
        return sign | HALF_INFINITY | (single >> FRACTION_GAP) % (1 << HALF_FRACTION_BITS) |
               (isnan(x) ? HALF_QUIET : 0);
    if (x == 0)
        return sign;

    int own = ilogb(x), exponent = own > HALF_LEAST_EXPONENT ? own : HALF_LEAST_EXPONENT;
    double units = half_units(x, exponent);
    bool is_exact = ldexp(units, exponent - HALF_FRACTION_BITS) == fabs(x);
    if (!is_exact && ldexp(half_units(x, own), own - HALF_FRACTION_BITS) < ldexp(1, HALF_LEAST_EXPONENT))
        raise_exceptions(IR_FLOAT_UNDERFLOW);

    uint64_t magnitude = ((uint64_t)(exponent - HALF_LEAST_EXPONENT) << HALF_FRACTION_BITS) + (int)units;
    if (magnitude < HALF_INFINITY)
        return sign | magnitude;
    /* A float that overflows raises the same exceptions, and shows whether this rounding mode gives infinity. */
    volatile double huge = copysign(DBL_MAX, x);
    return sign | (isinf(to_double(IR_SIZE_32, from_double(IR_SIZE_32, huge))) ? HALF_INFINITY : HALF_INFINITY - 1);
}

static uint64_t multiply_add(const IrInst *inst, uint64_t a, uint64_t b, uint64_t c)
{
    uint64_t sign = ir_lane_sign(inst->aux);
    volatile Number x = { inst->imm & IR_FLOAT_NEGATE_PRODUCT ? a ^ sign : a }, y = { b };
    volatile Number z = { inst->imm & IR_FLOAT_NEGATE_ADDEND ? c ^ sign : c }, result = { 0 };

    if (inst->aux == IR_SIZE_32)
        result.as_float = fmaf(x.as_float, y.as_float, z.as_float);
    else
        result.as_double = fma(x.as_double, y.as_double, z.as_double);
    return result.bits;
}

static uint64_t to_integer(unsigned bits, double x)
{
    double limit = ldexp(1, (int)bits - 1),
           whole = round_to_integral(IR_ROUND_TO_ZERO << IR_FLOAT_ROUNDING_SHIFT | IR_FLOAT_NEVER_INEXACT, x);

    if (isnan(x) || whole < -limit || whole >= limit) {
        raise_exceptions(IR_FLOAT_INVALID);
        return UINT64_C(1) << (bits - 1);
    }
    raise_exceptions(whole != x ? IR_FLOAT_INEXACT : 0);
    return (uint64_t)(int64_t)whole & UINT64_MAX >> (64 - bits);
}

static uint64_t from_integer(IrSize size, int64_t integer)
{
    volatile Number number = { 0 };

    if (size == IR_SIZE_32)
        number.as_float = (float)integer;
    else
        number.as_double = (double)integer;
    return number.bits;
}

static bool compare(IrOp op, double x, double y)
{
    bool unordered = isunordered(x, y);

    if (unordered && (op == IR_OP_flt || op == IR_OP_fle))
        raise_exceptions(IR_FLOAT_INVALID);
    if (unordered)
        return op == IR_OP_funordered || op == IR_OP_feq_unordered;
    return op == IR_OP_flt ? x < y : op == IR_OP_fle ? x <= y : op != IR_OP_funordered && x == y;
}

/* A double has over twice the precision of a float, so rounding a float's result twice does no harm. */
static uint64_t compute(const IrInst *inst, uint64_t a, uint64_t b)
{
    IrSize size = inst->aux;
    volatile double x = to_double(size, a), y = to_double(size, b);

    switch (inst->op) {
    case IR_OP_fadd:
        return from_double(size, x + y);
    case IR_OP_fsub:
        return from_double(size, x - y);
    case IR_OP_fmul:
        return from_double(size, x * y);
    case IR_OP_fdiv:
        return from_double(size, x / y);
    case IR_OP_fsqrt:
        return from_double(size, sqrt(x));
    case IR_OP_fround:
        return from_double(size, round_to_integral(inst->imm, x));
    case IR_OP_fto_ints:
        return to_integer(32, x);
    default:
        return compare(inst->op, x, y) ? UINT64_MAX : 0;
    }
}

static uint64_t compute_lane(const IrInst *inst, const IrVector operands[IR_MAX_ARGS], unsigned index)
{
    IrSize size = inst->aux;
    uint64_t a = ir_lane(&operands[0], size + (inst->op == IR_OP_fnarrow), index);
    uint64_t b = inst->args[1] ? ir_lane(&operands[1], size, index) : 0;
    uint64_t c = inst->args[2] ? ir_lane(&operands[2], size, index) : 0;

    switch (inst->op) {
    case IR_OP_fmadd:
        return multiply_add(inst, a, b, c);
    case IR_OP_fblend:
        return c & ir_lane_sign(size) ? b : a;
    case IR_OP_fwiden:
        return size == IR_SIZE_16 ? widen_half(a) : from_double(IR_SIZE_64, to_double(size, a));
    case IR_OP_fnarrow:
        return size == IR_SIZE_16 ? narrow_to_half(a) : from_double(size, to_double(IR_SIZE_64, a));
    case IR_OP_ffrom_int:
        return from_integer(size, inst->imm & IR_FLOAT_WIDE_INTEGER ? operands[0].s64[0] : operands[0].s32[0]);
    case IR_OP_ffrom_ints:
        return from_integer(size, (int32_t)a);
    default:
        return compute(inst, a, b);
    }
}

IrVector ir_eval_float(const IrInst *inst, const IrVector operands[IR_MAX_ARGS])
{
    IrSize result_size = inst->aux + (inst->op == IR_OP_fwiden);
    IrVector result = { 0 };

    if (inst->op == IR_OP_fto_int) {
        result.u64[0] = to_integer(ir_type_bits(inst->type), to_double(inst->aux, ir_lane(operands, inst->aux, 0)));
        return result;
    }
    for (unsigned i = 0; i < 1U << (ir_float_width(inst) - result_size); i++)
        ir_set_lane(&result, result_size, i, compute_lane(inst, operands, i));
    return result;
}
