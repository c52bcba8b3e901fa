/* Rounding to integers, and conversions between formats and to and from fixed point. */
#include "frontend/float/fallback.h"

/* A number that is ready to be truncated by the host. */
typedef struct Truncatable {
    IrValue value;
    IrValue doubtful; /* A mask of lanes that were zeroed and need soft float; if IR_NONE, the host finds them. */
} Truncatable;

static Fallback conversion(IrFloats floats, FloatOp op, IrSize to, Rounding rounding, IrValue n)
{
    Fallback fallback = fallback_for(floats, op, (FloatOperands){ .n = n });

    fallback.task.result_size = to;
    fallback.task.rounding = rounding;
    return fallback;
}

static Fallback with_fixed(Fallback fallback, Fixed fixed)
{
    fallback.task.is_unsigned = fixed.is_unsigned;
    fallback.task.fraction_bits = fixed.fraction_bits;
    return fallback;
}

/* trunc(2n) - trunc(n), in which each step is exact if 2n is finite. The sign of a zero is left to chance. */
static IrValue round_ties_away(IrFloats floats, bool raises_inexact, IrValue n)
{
    IrValue twice = ir_fround(floats, IR_ROUND_TO_ZERO, false, ir_fop(floats, IR_OP_fadd, n, n));

    return ir_fop(floats, IR_OP_fsub, twice, ir_fround(floats, IR_ROUND_TO_ZERO, raises_inexact, n));
}

/* The host gives the same NaN as Arm, unless FPCR asks for the default one. */
static IrValue mind_default_nan(FloatLanes lanes, Fallback fallback, IrValue result)
{
    return lanes.unusual ? fallback_if_nan(fallback, lanes.floats, result) : result;
}

IrValue float_round(FloatLanes lanes, Rounding rounding, bool exact, IrValue n)
{
    IrFloats floats = lanes.floats;
    IrRegion *ir = floats.ir;
    Fallback fallback = conversion(floats, exact ? FLOAT_RINTX : FLOAT_RINT, floats.size, rounding, n);

    if (floats.size == IR_SIZE_16)
        return fallback_always(fallback);
    n = float_flushed(lanes, n);
    if (rounding != ROUND_TIE_AWAY)
        return mind_default_nan(lanes, fallback, ir_fround(floats, host_rounding(rounding), exact, n));

    IrValue huge = float_is_above(floats, n, float_power(floats.size, float_bias(floats.size)) - 1);
    IrValue magnitude = float_magnitude(floats, round_ties_away(floats, exact, ir_vandn(ir, n, huge)));
    IrValue result = ir_vor(ir, magnitude, ir_vand(ir, n, ir_fsplat(floats, ir_lane_sign(floats.size))));
    return fallback_if_any(fallback, floats, huge, result);
}

static IrValue widen(FloatLanes lanes, IrSize to, Fallback fallback)
{
    IrValue n = float_flushed(lanes, fallback.in.n);

    for (; lanes.floats.size < to; lanes.floats = ir_floats_widened(lanes.floats))
        n = ir_fwiden(lanes.floats, n);
    return mind_default_nan(lanes, fallback, n);
}

static IrValue narrow(FloatLanes lanes, Fallback fallback)
{
    IrFloats wide = lanes.floats, floats = { wide.ir, wide.size - 1, wide.width - 1 };
    IrValue n = fallback.in.n;

    if (lanes.unusual)
        n = ir_vor(wide.ir, n, float_is_small(wide, n, float_power(wide.size, float_least_exponent(floats.size))));
    return fallback_if_nan_or_least(fallback, floats, ir_fnarrow(floats, n));
}

IrValue float_convert(FloatLanes lanes, IrSize to, Rounding rounding, IrValue n)
{
    IrSize from = lanes.floats.size;
    Fallback fallback = conversion(lanes.floats, FLOAT_CVT, to, rounding, n);
    bool has_half = from == IR_SIZE_16 || to == IR_SIZE_16;

    fallback.task.ignores_ahp = lanes.ignores_ahp;
    if (has_half && (lanes.unusual || !ir_host_has_float_op(lanes.floats.ir, IR_OP_fwiden, IR_SIZE_16)))
        return fallback_always(fallback);
    if (to > from)
        return widen(lanes, to, fallback);
    return to + 1 == from && rounding == ROUND_FPCR ? narrow(lanes, fallback) : fallback_always(fallback);
}

static IrValue scaled(IrFloats floats, IrValue n, int exponent)
{
    return exponent ? ir_fop(floats, IR_OP_fmul, n, ir_fsplat(floats, float_power(floats.size, exponent))) : n;
}

/* A mask of the lanes that might not round to an integer of this many bits, besides any sign. */
static IrValue may_not_fit(IrFloats floats, Fixed to, int bits, IrValue n)
{
    int places_below_one = float_fraction_bits(floats.size) + 1 - bits;
    uint64_t one = UINT64_C(1) << (places_below_one > 0 ? places_below_one : 0);
    uint64_t greatest = float_power(floats.size, bits - (int)to.fraction_bits) - one;

    if (!to.is_unsigned)
        return float_is_above(floats, n, greatest);
    IrValue low = ir_is_scalar(floats) ? n : ir_vlow(floats.ir, floats.width, n);
    return ir_vcompare(floats.ir, IR_HI, floats.size, low, ir_fsplat(floats, greatest));
}

/* An invalid conversion must raise nothing else, so a number that is out of range may not be scaled or rounded. */
static Truncatable prepare_truncation(FloatLanes lanes, Fixed to, int bits, Rounding rounding, IrValue n)
{
    IrFloats floats = lanes.floats;
    bool large_are_whole = bits > float_fraction_bits(floats.size);
    bool rounds_safely = rounding == ROUND_ZERO || (rounding != ROUND_TIE_AWAY && large_are_whole);
    IrValue doubtful = IR_NONE;

    n = float_flushed(lanes, n);
    if (to.is_unsigned || to.fraction_bits || !rounds_safely) {
        doubtful = may_not_fit(floats, to, bits, n);
        n = scaled(floats, ir_vandn(floats.ir, n, doubtful), (int)to.fraction_bits);
    }
    if (rounding == ROUND_TIE_AWAY)
        n = round_ties_away(floats, true, n);
    else if (rounding != ROUND_ZERO)
        n = ir_fround(floats, host_rounding(rounding), true, n);
    return (Truncatable){ n, doubtful };
}

IrValue float_to_integer(FloatLanes scalar, Fixed to, Rounding rounding, IrValue n)
{
    IrFloats floats = scalar.floats;
    IrRegion *ir = floats.ir;
    Fallback fallback = with_fixed(conversion(floats, FLOAT_TO_FIXED, to.size, rounding, n), to);

    if (floats.size == IR_SIZE_16)
        return ir_from_vector(ir, IR_I64, fallback_always(fallback));

    /* The host converts only to signed integers, of which those of 64 bits cover the unsigned ones of 32. */
    IrType type = to.size == IR_SIZE_64 || to.is_unsigned ? IR_I64 : IR_I32;
    int bits = to.size == IR_SIZE_64 ? 63 : to.is_unsigned ? 32 : 31;
    Truncatable ready = prepare_truncation(scalar, to, bits, rounding, n);
    IrValue integer = ir_fto_int(floats, type, ready.value);
    if (ready.doubtful)
        return fallback_if_any(fallback, floats, ready.doubtful, integer);
    return fallback_if(fallback, type == IR_I64 ? IR_IF_LEAST64 : IR_IF_LEAST32, integer, integer);
}

IrValue float_round_within(FloatLanes lanes, IrSize integer, Rounding rounding, IrValue n)
{
    IrFloats floats = lanes.floats;
    FloatOp op = integer == IR_SIZE_32 ? FLOAT_RINT32 : FLOAT_RINT64;
    IrValue doubtful = may_not_fit(floats, (Fixed){ .size = integer }, (int)ir_lane_bits(integer) - 1, n);
    IrValue safe = ir_vandn(floats.ir, float_flushed(lanes, n), doubtful);
    IrValue rounded = ir_fround(floats, host_rounding(rounding), true, safe);

    return fallback_if_any(conversion(floats, op, floats.size, rounding, n), floats, doubtful, rounded);
}

/* Z says that nothing was lost, not even the sign of a zero: so that converting back gives the same bits. */
IrValue float_to_javascript(FloatLanes scalar, IrValue n)
{
    IrFloats floats = scalar.floats;
    IrRegion *ir = floats.ir;
    IrValue integer = ir_fto_int(floats, IR_I32, float_flushed(scalar, n));

    integer = fallback_if(conversion(floats, FLOAT_JCVT, IR_SIZE_32, ROUND_ZERO, n), IR_IF_LEAST32, integer, integer);
    IrValue is_same = ir_veq(ir, floats.size, n, ir_ffrom_int(floats, IR_I32, integer));
    IrValue differs = ir_unary(ir, IR_OP_not, IR_I32, ir_from_vector(ir, IR_I32, is_same));
    ir_with_flags(ir, IR_OP_ands, IR_I32, differs, ir_const(ir, 1));
    return integer;
}

static FloatLanes one_lane(FloatLanes lanes)
{
    lanes.floats.width = lanes.floats.size;
    return lanes;
}

IrValue float_to_fixed(FloatLanes lanes, Fixed to, Rounding rounding, IrValue n)
{
    IrFloats floats = lanes.floats;
    IrRegion *ir = floats.ir;
    Fallback fallback = with_fixed(conversion(floats, FLOAT_TO_FIXED, to.size, rounding, n), to);

    if (floats.size == IR_SIZE_16)
        return fallback_always(fallback);
    if (ir_is_scalar(floats) || floats.size == IR_SIZE_64) {
        IrType type = to.size == IR_SIZE_64 ? IR_I64 : IR_I32;
        IrValue low = ir_to_vector(ir, type, float_to_integer(one_lane(lanes), to, rounding, n));
        if (ir_is_scalar(floats))
            return low;
        IrValue high = float_to_integer(one_lane(lanes), to, rounding, ir_vzip_high(ir, IR_SIZE_64, n, n));
        return ir_vinsert(ir, IR_SIZE_64, low, 1, high);
    }

    Truncatable ready = prepare_truncation(lanes, to, 31, rounding, n);
    IrValue integers = ir_fto_ints(floats, ready.value);
    if (!ready.doubtful)
        ready.doubtful = ir_veq(ir, to.size, integers, ir_vsplat(ir, to.size, ir_lane_sign(to.size)));
    return fallback_if_any(fallback, floats, ready.doubtful, integers);
}

static IrValue from_fixed_softly(IrFloats floats, Fixed from, IrValue n)
{
    IrFloats integers = { floats.ir, from.size, from.size + floats.width - floats.size };

    return fallback_always(with_fixed(conversion(integers, FLOAT_FROM_FIXED, floats.size, ROUND_FPCR, n), from));
}

static bool is_never_negative(const IrRegion *ir, IrValue integer)
{
    const IrInst *inst = &ir->insts[integer];

    return inst->type == IR_I32 ||
           (inst->op == IR_OP_shr && ir_is_const(ir, inst->args[1]) && ir->insts[inst->args[1]].imm % 64 != 0);
}

/* One that is too large to be signed is halved, keeping its last bit for rounding, and its exponent is then raised. */
static IrValue from_unsigned_64(IrFloats scalar, IrValue integer)
{
    IrRegion *ir = scalar.ir;
    IrValue top = ir_shr_imm(ir, IR_I64, integer, 63);
    IrValue sticky = ir_and(ir, IR_I64, integer, top);
    IrValue fitted = ir_ffrom_int(scalar, IR_I64, ir_or(ir, IR_I64, ir_shr(ir, IR_I64, integer, top), sticky));
    IrValue doubling = ir_shl_imm(ir, IR_I64, top, float_fraction_bits(scalar.size));

    return ir_vadd(ir, scalar.size, fitted, ir_to_vector(ir, scalar.size == IR_SIZE_64 ? IR_I64 : IR_I32, doubling));
}

/*
 * No single or double that comes from fixed point is tiny, so scaling is exact and FPCR has only its rounding to
 * add.
 */
IrValue float_from_integer(FloatLanes scalar, Fixed from, IrValue integer)
{
    IrFloats floats = scalar.floats;
    IrRegion *ir = floats.ir;
    IrValue whole;

    if (floats.size == IR_SIZE_16)
        return from_fixed_softly(floats, from, ir_to_vector(ir, IR_I64, integer));
    if (!from.is_unsigned)
        whole = ir_ffrom_int(floats, from.size == IR_SIZE_64 ? IR_I64 : IR_I32, integer);
    else if (from.size == IR_SIZE_32 || is_never_negative(ir, integer))
        whole = ir_ffrom_int(floats, IR_I64, ir_extend(ir, IR_I64, from.size, false, integer));
    else
        whole = from_unsigned_64(floats, integer);
    return scaled(floats, whole, -(int)from.fraction_bits);
}

/* Each half converts exactly, and their sum is rounded once. */
static IrValue from_unsigned_lanes(IrFloats floats, IrValue n)
{
    IrRegion *ir = floats.ir;
    IrValue high = scaled(floats, ir_ffrom_ints(floats, ir_vshr(ir, floats.size, n, 16)), 16);

    return ir_fop(floats, IR_OP_fadd, high, ir_ffrom_ints(floats, ir_vand(ir, n, ir_fsplat(floats, UINT16_MAX))));
}

IrValue float_from_fixed(FloatLanes lanes, Fixed from, IrValue n)
{
    IrFloats floats = lanes.floats;
    IrRegion *ir = floats.ir;

    if (floats.size == IR_SIZE_16)
        return from_fixed_softly(floats, from, n);
    if (floats.size == IR_SIZE_64 || (ir_is_scalar(floats) && from.is_unsigned)) {
        IrValue low = float_from_integer(one_lane(lanes), from, ir_vextract(ir, floats.size, n, 0));
        if (ir_is_scalar(floats))
            return low;
        IrValue high = float_from_integer(one_lane(lanes), from, ir_vextract(ir, floats.size, n, 1));
        return ir_vzip_low(ir, IR_SIZE_64, low, high);
    }
    IrValue whole = from.is_unsigned ? from_unsigned_lanes(floats, n) : ir_ffrom_ints(floats, n);
    return scaled(floats, whole, -(int)from.fraction_bits);
}
