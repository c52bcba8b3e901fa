#include "frontend/float/real.h"

enum {
    SIGNIFICAND_BITS = 128
};

/* Of a value that is not zero. */
static int top_bit(Significand value)
{
    uint64_t high = value >> 64;

    return high ? 127 - __builtin_clzll(high) : 63 - __builtin_clzll((uint64_t)value);
}

Significand real_shift_sticky(Significand value, int count)
{
    if (count >= SIGNIFICAND_BITS)
        return value != 0;
    return value >> count | (value >> count << count != value);
}

Real real_make(bool sign, Significand magnitude, int scale)
{
    if (magnitude == 0)
        return (Real){ .kind = REAL_ZERO, .sign = sign };
    int top = top_bit(magnitude);
    Significand significand = top > REAL_POINT ? real_shift_sticky(magnitude, 1) : magnitude << (REAL_POINT - top);
    return (Real){ significand, scale + top, REAL_NONZERO, sign };
}

Real real_invalid(Soft *s)
{
    s->raised |= FPSR_IOC;
    return (Real){ .kind = REAL_QUIET_NAN };
}

Rounding real_rounding(const Soft *s, Rounding rounding)
{
    return rounding == ROUND_FPCR ? (s->fpcr & FPCR_RMODE) >> FPCR_RMODE_SHIFT : rounding;
}

static bool flushes(const Soft *s, bool converting)
{
    return s->size == IR_SIZE_16 ? !converting && s->fpcr & FPCR_FZ16 : s->fpcr & FPCR_FZ;
}

/* The half-precision format that has neither infinities nor NaNs. */
static bool is_alternative(const Soft *s, bool converting)
{
    return converting && s->size == IR_SIZE_16 && s->fpcr & FPCR_AHP;
}

static Real unpack(Soft *s, bool converting, uint64_t bits)
{
    IrSize size = s->size;
    int fraction_bits = float_fraction_bits(size);
    bool sign = bits & ir_lane_sign(size);
    uint64_t one = float_least_normal(size), magnitude = bits & (ir_lane_sign(size) - 1), fraction = bits & (one - 1);

    if (magnitude >= float_infinity(size) && !is_alternative(s, converting)) {
        RealKind nan = fraction & float_quiet_bit(size) ? REAL_QUIET_NAN : REAL_SIGNALLING_NAN;
        return (Real){ (Significand)fraction << (REAL_POINT - fraction_bits), 0, fraction ? nan : REAL_INFINITY, sign };
    }
    if (magnitude >= one) {
        int exponent = (int)(magnitude >> fraction_bits) - float_bias(size);
        return (Real){ (Significand)(one | fraction) << (REAL_POINT - fraction_bits), exponent, REAL_NONZERO, sign };
    }
    if (fraction && flushes(s, converting)) {
        s->raised |= size == IR_SIZE_16 ? 0 : FPSR_IDC;
        fraction = 0;
    }
    return real_make(sign, fraction, float_least_exponent(size) - fraction_bits);
}

Real real_unpack(Soft *s, uint64_t bits)
{
    return unpack(s, false, bits);
}

Real real_unpack_converting(Soft *s, uint64_t bits)
{
    return unpack(s, true, bits);
}

static bool rounds_outwards(Rounding rounding, bool sign)
{
    return rounding == (sign ? ROUND_DOWN : ROUND_UP);
}

Significand real_in_units(Real x, int unit, Rounding rounding, bool *inexact)
{
    /* Two more bits say whether the rest is nothing, below a half, a half or above. */
    enum {
        HALF = 2
    };
    Significand quarters =
        x.kind == REAL_ZERO ? 0 : real_shift_sticky(x.significand, REAL_POINT - 2 + unit - x.exponent);
    Significand whole = quarters >> 2;
    unsigned rest = quarters & 3;

    *inexact = rest != 0;
    switch (rounding) {
    case ROUND_TIE_EVEN:
        return whole + (rest > HALF || (rest == HALF && whole & 1));
    case ROUND_TIE_AWAY:
        return whole + (rest >= HALF);
    case ROUND_ODD:
        return whole | *inexact;
    default:
        return whole + (*inexact && rounds_outwards(rounding, x.sign));
    }
}

/* These return the bits of the magnitude. */
static uint64_t overflow(Soft *s, Rounding rounding, bool sign)
{
    bool to_infinity = rounding == ROUND_TIE_EVEN || rounds_outwards(rounding, sign);

    s->raised |= FPSR_OFC | FPSR_IXC;
    return float_infinity(s->size) - !to_infinity;
}

static uint64_t overflow_alternative(Soft *s)
{
    s->raised |= FPSR_IOC;
    return ir_lane_sign(s->size) - 1;
}

static uint64_t round_nonzero(Soft *s, bool converting, Rounding rounding, Real x)
{
    int least = float_least_exponent(s->size), fraction_bits = float_fraction_bits(s->size);
    bool tiny = x.exponent < least, inexact;

    if (tiny && flushes(s, converting)) {
        s->raised |= FPSR_UFC;
        return 0;
    }
    /* The leading one, and any carry out of the fraction, add to the exponent's field. */
    int exponent = tiny ? least : x.exponent;
    Significand magnitude = ((Significand)(exponent - least) << fraction_bits) +
                            real_in_units(x, exponent - fraction_bits, rounding, &inexact);

    if (is_alternative(s, converting)) {
        if (magnitude >= ir_lane_sign(s->size))
            return overflow_alternative(s);
    } else if (magnitude >= float_infinity(s->size)) {
        return overflow(s, rounding, x.sign);
    }
    if (inexact)
        s->raised |= tiny ? FPSR_UFC | FPSR_IXC : FPSR_IXC;
    return magnitude;
}

static uint64_t pack(Soft *s, bool converting, Rounding rounding, Real x)
{
    IrSize size = s->size;
    uint64_t sign = x.sign ? ir_lane_sign(size) : 0, default_nan = float_infinity(size) | float_quiet_bit(size);
    bool alternative = is_alternative(s, converting);

    if (x.kind == REAL_NONZERO)
        return sign | round_nonzero(s, converting, real_rounding(s, rounding), x);
    if (x.kind == REAL_ZERO)
        return sign;
    if (x.kind == REAL_INFINITY)
        return sign | (alternative ? overflow_alternative(s) : float_infinity(size));

    if (x.kind == REAL_SIGNALLING_NAN || alternative)
        s->raised |= FPSR_IOC;
    if (alternative)
        return sign;
    if (s->fpcr & FPCR_DN)
        return default_nan;
    return sign | default_nan | (uint64_t)(x.significand >> (REAL_POINT - float_fraction_bits(size)));
}

uint64_t real_round(Soft *s, Real x)
{
    return pack(s, false, ROUND_FPCR, x);
}

uint64_t real_round_converting(Soft *s, Rounding rounding, Real x)
{
    return pack(s, true, rounding, x);
}

uint64_t real_integer_root(Significand value)
{
    uint64_t root = 0;

    for (uint64_t bit = UINT64_C(1) << top_bit(value | 1) / 2; bit; bit >>= 1) {
        uint64_t larger = root | bit;
        root = (Significand)larger * larger <= value ? larger : root;
    }
    return root;
}
