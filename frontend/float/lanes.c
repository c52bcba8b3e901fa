/* Arithmetic and comparisons. */
#include "frontend/float/specials.h"

typedef struct Arithmetic {
    IrOp host;
    unsigned negations;
} Arithmetic;

static const Arithmetic arithmetic[FLOAT_OP_COUNT] = {
    [FLOAT_SQRT] = { IR_OP_fsqrt, 0 },
    [FLOAT_ADD] = { IR_OP_fadd, 0 },
    [FLOAT_SUB] = { IR_OP_fsub, 0 },
    [FLOAT_MUL] = { IR_OP_fmul, 0 },
    [FLOAT_DIV] = { IR_OP_fdiv, 0 },
    [FLOAT_MADD] = { IR_OP_fmadd, 0 },
    [FLOAT_MSUB] = { IR_OP_fmadd, IR_FLOAT_NEGATE_PRODUCT },
    [FLOAT_NMADD] = { IR_OP_fmadd, IR_FLOAT_NEGATE_PRODUCT | IR_FLOAT_NEGATE_ADDEND },
    [FLOAT_NMSUB] = { IR_OP_fmadd, IR_FLOAT_NEGATE_ADDEND },
};

static IrValue negate(IrFloats floats, IrValue n)
{
    IrValue low = ir_vlow(floats.ir, floats.width, n);

    return ir_vxor(floats.ir, low, ir_fsplat(floats, ir_lane_sign(floats.size)));
}

static IrValue poisoned(IrFloats floats, IrValue n, IrValue mask)
{
    return ir_vor(floats.ir, n, mask);
}

static IrValue is_below(IrFloats floats, IrValue n, int exponent)
{
    return float_is_small(floats, n, float_power(floats.size, exponent) - 1);
}

/* So large that its square could overflow. */
static IrValue is_large(IrFloats floats, IrValue n)
{
    return float_is_above(floats, n, float_power(floats.size, float_bias(floats.size) / 2) - 1);
}

/* The lanes where an operand is denormal or the result could be. Flushing to zero affects no other. */
static IrValue is_near_underflow(IrFloats floats, IrOp op, FloatOperands in)
{
    IrRegion *ir = floats.ir;
    /* A sum may cancel down to the last place of its terms. */
    int least = float_least_exponent(floats.size), last_place = float_fraction_bits(floats.size);
    int term = least + last_place, factor = least / 2 + (op == IR_OP_fmadd ? last_place : 0);
    int exponent = op == IR_OP_fsqrt ? least : op == IR_OP_fadd || op == IR_OP_fsub ? term : factor;
    IrValue mask = is_below(floats, in.n, exponent);

    if (in.m && in.m != in.n)
        mask = ir_vor(ir, mask, is_below(floats, in.m, exponent));
    if (in.addend)
        mask = ir_vor(ir, mask, is_below(floats, in.addend, term));
    return op == IR_OP_fdiv ? ir_vor(ir, mask, is_large(floats, in.m)) : mask;
}

static IrValue compute(IrFloats floats, Arithmetic how, FloatOperands in)
{
    if (how.host == IR_OP_fmadd)
        return ir_fmadd(floats, how.negations, in.n, in.m, in.addend);
    return ir_fop(floats, how.host, in.n, in.m);
}

/*
 * The wide product is exact, so only the sum is rounded twice. That can go wrong where the first rounding gives
 * the midpoint of two narrow numbers, or a number that is tiny for them.
 */
static IrValue fuse_in_wider(IrFloats narrow, unsigned negations, FloatOperands in)
{
    IrFloats wide = ir_floats_widened(narrow);
    IrRegion *ir = wide.ir;
    IrValue product = ir_fop(wide, IR_OP_fmul, in.n, in.m);
    IrValue addend = negations & IR_FLOAT_NEGATE_ADDEND ? negate(wide, in.addend) : in.addend;
    IrValue sum = ir_fop(wide, negations & IR_FLOAT_NEGATE_PRODUCT ? IR_OP_fsub : IR_OP_fadd, addend, product);

    uint64_t unit = UINT64_C(1) << float_fraction_bits(wide.size) >> float_fraction_bits(narrow.size);
    IrValue lost = ir_vand(ir, sum, ir_fsplat(wide, unit - 1));
    IrValue midpoints = ir_veq(ir, wide.size, lost, ir_vsplat(ir, wide.size, unit / 2));
    return poisoned(wide, sum, ir_vor(ir, midpoints, is_below(wide, sum, float_least_exponent(narrow.size))));
}

static IrValue high_half(IrRegion *ir, IrValue n)
{
    return n ? ir_vzip_high(ir, IR_SIZE_64, n, n) : IR_NONE;
}

/* The next format has over twice the precision, so it does no harm to round one operation's result twice. */
static IrValue compute_in_wider(IrFloats floats, Arithmetic how, FloatOperands in)
{
    IrRegion *ir = floats.ir;

    if (floats.width == IR_SIZE_128) {
        floats.width = IR_SIZE_64;
        IrValue low = compute_in_wider(floats, how, in);
        FloatOperands high = { high_half(ir, in.n), high_half(ir, in.m), high_half(ir, in.addend) };
        return ir_vzip_low(ir, IR_SIZE_64, low, compute_in_wider(floats, how, high));
    }
    in.n = ir_fwiden(floats, in.n);
    in.m = in.m ? ir_fwiden(floats, in.m) : IR_NONE;
    if (!in.addend)
        return ir_fnarrow(floats, compute(ir_floats_widened(floats), how, in));
    in.addend = ir_fwiden(floats, in.addend);
    return ir_fnarrow(floats, fuse_in_wider(floats, how.negations, in));
}

static bool can_widen(FloatLanes lanes)
{
    IrSize size = lanes.floats.size;

    return size == IR_SIZE_32 ||
           (size == IR_SIZE_16 && !lanes.unusual && ir_host_has_float_op(lanes.floats.ir, IR_OP_fwiden, size));
}

static IrValue has_magnitude(IrFloats floats, IrValue n, uint64_t bits)
{
    return ir_veq(floats.ir, floats.size, float_magnitude(floats, n), ir_fsplat(floats, bits));
}

/* The host may raise the inexact flag for a result that is then flushed, which does no harm once FPSR has it. */
static IrValue compute_and_flush(Specials *specials, Arithmetic how, FloatOperands in)
{
    IrFloats floats = specials->lanes.floats;

    in.n = specials_flush(specials, in.n, FPSR_IDC);
    in.m = in.m ? specials_flush(specials, in.m, FPSR_IDC) : IR_NONE;
    in.addend = in.addend ? specials_flush(specials, in.addend, FPSR_IDC) : IR_NONE;
    specials_leave_to_soft_float(
        specials, ir_vandn(floats.ir, is_near_underflow(floats, how.host, in), specials_have(specials, FPSR_IXC)));
    in.n = poisoned(floats, in.n, specials->rare);
    return specials_flush(specials, compute(floats, how, in), FPSR_UFC);
}

static IrValue apply_to_specials(FloatLanes lanes, Arithmetic how, Fallback fallback)
{
    IrFloats floats = lanes.floats;
    IrRegion *ir = floats.ir;
    FloatOperands in = fallback.in;
    Specials specials = specials_begin(lanes);
    IrValue result = lanes.unusual ? compute_and_flush(&specials, how, in) : compute(floats, how, in);

    specials_leave_to_soft_float(&specials, has_magnitude(floats, result, float_least_normal(floats.size)));
    result = specials_default_nans(&specials, result);
    if (in.m)
        result = specials_pass_nans(&specials, in.m, result);
    result =
        specials_pass_nans(&specials, how.negations & IR_FLOAT_NEGATE_PRODUCT ? negate(floats, in.n) : in.n, result);
    if (!in.addend)
        return specials_end(&specials, fallback, result);

    /* Zero times infinity is invalid even beside a quiet NaN. */
    IrValue infinite = ir_vor(ir, has_magnitude(floats, in.n, float_infinity(floats.size)),
                              has_magnitude(floats, in.m, float_infinity(floats.size)));
    specials_leave_to_soft_float(&specials,
                                 ir_vand(ir, infinite, ir_fop(floats, IR_OP_funordered, in.addend, in.addend)));
    IrValue addend = how.negations & IR_FLOAT_NEGATE_ADDEND ? negate(floats, in.addend) : in.addend;
    return specials_end(&specials, fallback, specials_pass_nans(&specials, addend, result));
}

/* `in` is what the host computes on, and the fallback has the true operands. */
static IrValue apply_arithmetic(FloatLanes lanes, Arithmetic how, FloatOperands in, Fallback fallback)
{
    IrFloats floats = lanes.floats;
    bool is_native = ir_host_has_float_op(lanes.floats.ir, how.host, floats.size);

    if (!is_native && !can_widen(lanes))
        return fallback_always(fallback);
    if (is_native && in.n == fallback.in.n) {
        if (lanes.expects_specials)
            return apply_to_specials(lanes, how, fallback);
        fallback.task.is_avoidable = true;
    }
    if (lanes.unusual)
        in.n = poisoned(floats, in.n, is_near_underflow(floats, how.host, in));
    IrValue result = is_native ? compute(floats, how, in) : compute_in_wider(floats, how, in);

    /* A tiny sum is exact, and no quotient lies close enough below a power of two to round up to it. */
    if (!lanes.unusual && (how.host == IR_OP_fmul || how.host == IR_OP_fmadd))
        return fallback_if_nan_or_least(fallback, floats, result);
    return fallback_if_nan(fallback, floats, result);
}

/* For the instructions in which zero times infinity is no error. The product of what is left cannot overflow. */
static IrValue poison_large_factors(IrFloats floats, IrValue n, IrValue m)
{
    IrValue large_n = is_large(floats, n);

    return poisoned(floats, n, ir_vor(floats.ir, large_n, is_large(floats, m)));
}

static IrValue newton_step(FloatLanes lanes, bool for_root, Fallback fallback)
{
    IrFloats floats = lanes.floats;
    uint64_t two = float_power(floats.size, 1), three = two | float_quiet_bit(floats.size);

    if (!ir_host_has_float_op(lanes.floats.ir, IR_OP_fmadd, floats.size))
        return fallback_always(fallback);
    IrValue n = float_flushed(lanes, fallback.in.n), m = float_flushed(lanes, fallback.in.m);
    n = poison_large_factors(floats, n, m);
    IrValue result = ir_fmadd(floats, IR_FLOAT_NEGATE_PRODUCT, n, m, ir_fsplat(floats, for_root ? three : two));
    if (for_root)
        result = ir_fop(floats, IR_OP_fmul, result, ir_fsplat(floats, float_power(floats.size, -1)));
    return fallback_if_nan(fallback, floats, result);
}

static IrValue is_unordered(IrFloats floats, IrValue n, IrValue m)
{
    if (floats.size != IR_SIZE_16)
        return ir_fop(floats, IR_OP_funordered, n, m);
    IrValue nans = float_is_above(floats, n, float_infinity(floats.size));
    return ir_vor(floats.ir, nans, float_is_above(floats, m, float_infinity(floats.size)));
}

/* Numbers are ordered as their bits are, -0 below +0, but in reverse where both are negative. */
static IrValue extreme_of_numbers(IrFloats floats, bool greatest, IrValue n, IrValue m)
{
    IrRegion *ir = floats.ir;
    IrValue both_negative = ir_vand(ir, n, m);
    IrValue n_is_greater = ir_vxor(ir, ir_vgt(ir, floats.size, n, m), both_negative);

    return ir_fblend(floats, n_is_greater, greatest ? n : m, greatest ? m : n);
}

static IrValue extreme_of_specials(FloatLanes lanes, bool greatest, Fallback fallback, IrValue n, IrValue m)
{
    IrFloats floats = lanes.floats;
    Specials specials = specials_begin(lanes);
    IrValue result = specials_pass_nans(&specials, m, extreme_of_numbers(floats, greatest, n, m));

    result = specials_pass_nans(&specials, n, result);
    if (fallback.task.op == FLOAT_MAXNM || fallback.task.op == FLOAT_MINNM) {
        /* These prefer a number to a quiet NaN. */
        result = ir_fblend(floats, is_unordered(floats, n, n), m, result);
        result = ir_fblend(floats, is_unordered(floats, m, m), n, result);
    }
    return specials_end(&specials, fallback, result);
}

static IrValue extreme(FloatLanes lanes, bool greatest, Fallback fallback)
{
    IrFloats floats = lanes.floats;
    IrValue n = float_flushed(lanes, fallback.in.n), m = float_flushed(lanes, fallback.in.m);

    if (lanes.expects_specials && floats.size != IR_SIZE_16)
        return extreme_of_specials(lanes, greatest, fallback, n, m);
    fallback.task.is_avoidable = floats.size != IR_SIZE_16;
    IrValue result = extreme_of_numbers(floats, greatest, n, m);
    return fallback_if_any(fallback, floats, is_unordered(floats, n, m), result);
}

/* From sign and magnitude to integers in the same order, with just one zero. */
static IrValue to_twos_complement(IrFloats floats, IrValue n)
{
    IrValue signs = ir_vsign(floats.ir, floats.size, n);

    return ir_vsub(floats.ir, floats.size, ir_vxor(floats.ir, float_magnitude(floats, n), signs), signs);
}

/* The condition is IR_EQ, IR_GE or IR_GT. */
static IrValue compare_lanes(FloatLanes lanes, IrCondition condition, Fallback fallback)
{
    IrFloats floats = lanes.floats;
    IrValue n = float_flushed(lanes, fallback.in.n), m = float_flushed(lanes, fallback.in.m);

    if (floats.size != IR_SIZE_16)
        return ir_fop(floats, condition == IR_EQ ? IR_OP_feq : condition == IR_GE ? IR_OP_fle : IR_OP_flt, m, n);
    IrValue left = to_twos_complement(floats, n), right = to_twos_complement(floats, m);
    IrValue result = ir_vlow(floats.ir, floats.width, ir_vcompare(floats.ir, condition, floats.size, left, right));
    return fallback_if_any(fallback, floats, is_unordered(floats, n, m), result);
}

IrValue float_apply(FloatLanes lanes, FloatOp op, FloatOperands in)
{
    IrFloats floats = lanes.floats;
    Fallback fallback = fallback_for(floats, op, in);

    switch (op) {
    case FLOAT_MOV:
        return ir_vlow(floats.ir, floats.width, in.n);
    case FLOAT_ABS:
        return float_magnitude(floats, in.n);
    case FLOAT_NEG:
        return negate(floats, in.n);
    case FLOAT_ABD:
        return float_magnitude(floats, float_apply(lanes, FLOAT_SUB, in));
    case FLOAT_NMUL:
        return negate(floats, float_apply(lanes, FLOAT_MUL, in));
    case FLOAT_MULX:
        in.n = poison_large_factors(floats, in.n, in.m);
        return apply_arithmetic(lanes, arithmetic[FLOAT_MUL], in, fallback);
    case FLOAT_RECPS:
    case FLOAT_RSQRTS:
        return newton_step(lanes, op == FLOAT_RSQRTS, fallback);
    case FLOAT_MAX:
    case FLOAT_MAXNM:
        return extreme(lanes, true, fallback);
    case FLOAT_MIN:
    case FLOAT_MINNM:
        return extreme(lanes, false, fallback);
    case FLOAT_CMEQ:
        return compare_lanes(lanes, IR_EQ, fallback);
    case FLOAT_CMGE:
        return compare_lanes(lanes, IR_GE, fallback);
    case FLOAT_CMGT:
        return compare_lanes(lanes, IR_GT, fallback);
    case FLOAT_CMLE:
    case FLOAT_CMLT:
        return float_binary(lanes, op == FLOAT_CMLE ? FLOAT_CMGE : FLOAT_CMGT, in.m, in.n);
    case FLOAT_ACGE:
    case FLOAT_ACGT:
        in.n = float_magnitude(floats, in.n);
        return float_binary(lanes, op == FLOAT_ACGE ? FLOAT_CMGE : FLOAT_CMGT, in.n, float_magnitude(floats, in.m));
    default:
        return arithmetic[op].host ? apply_arithmetic(lanes, arithmetic[op], in, fallback) : fallback_always(fallback);
    }
}

static bool host_can_compare(FloatLanes lanes)
{
    return lanes.floats.size != IR_SIZE_16 || can_widen(lanes);
}

/* Makes the operands singles or doubles that the host compares as Arm does. */
static IrFloats prepare_comparison(FloatLanes lanes, IrValue *n, IrValue *m)
{
    bool is_half = lanes.floats.size == IR_SIZE_16;

    *n = is_half ? ir_fwiden(lanes.floats, *n) : float_flushed(lanes, *n);
    *m = is_half ? ir_fwiden(lanes.floats, *m) : float_flushed(lanes, *m);
    return is_half ? ir_floats_widened(lanes.floats) : lanes.floats;
}

IrValue float_order(FloatLanes lanes, bool signals, IrValue n, IrValue m)
{
    IrRegion *ir = lanes.floats.ir;

    if (!host_can_compare(lanes)) {
        Fallback fallback = fallback_for(lanes.floats, signals ? FLOAT_CMPE : FLOAT_CMP, (FloatOperands){ n, m, 0 });
        fallback.task.result_size = IR_SIZE_32;
        return ir_from_vector(ir, IR_I32, fallback_always(fallback));
    }
    IrFloats floats = prepare_comparison(lanes, &n, &m);
    IrValue unordered = ir_fop(floats, IR_OP_funordered, n, m);
    if (!signals) {
        n = ir_vandn(ir, n, unordered);
        m = ir_vandn(ir, m, unordered);
    }
    /* A mask is -1. */
    IrValue less = ir_fop(floats, IR_OP_flt, n, m);
    IrValue difference = ir_vsub(ir, IR_SIZE_32, less, ir_fop(floats, IR_OP_flt, m, n));
    difference = ir_vor(ir, difference, ir_vshr(ir, IR_SIZE_32, unordered, 1));
    return ir_from_vector(ir, IR_I32, ir_vadd(ir, IR_SIZE_32, difference, ir_vsplat(ir, IR_SIZE_32, ORDER_EQUAL)));
}

IrValue float_combine_pairs(FloatLanes lanes, FloatOp op, IrValue n, IrValue m)
{
    IrFloats floats = lanes.floats;

    if (ir_is_scalar(floats))
        return float_binary(lanes, op, n, ir_visolate_lane(floats.ir, floats.size, n, 1));
    IrValue even = ir_vunzip(floats.ir, floats.size, false, n, m);
    return float_binary(lanes, op, even, ir_vunzip(floats.ir, floats.size, true, n, m));
}

IrValue float_reduce(FloatLanes lanes, FloatOp op, IrValue n)
{
    while (lanes.floats.width-- > lanes.floats.size)
        n = float_combine_pairs(lanes, op, n, n);
    return n;
}

void float_compare(FloatLanes lanes, bool signals, IrValue n, IrValue m)
{
    IrRegion *ir = lanes.floats.ir;

    if (host_can_compare(lanes)) {
        IrSize size = prepare_comparison(lanes, &n, &m).size;
        ir_fcmp(ir, size, signals, n, m);
    } else {
        IrValue order = float_order(lanes, signals, n, m);
        ir_with_flags(ir, IR_OP_subs, IR_I32, order, ir_const(ir, ORDER_EQUAL));
    }
}
