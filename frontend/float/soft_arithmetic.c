#include "frontend/float/real.h"

enum {
    /* An unpacked significand has only zeros below this many bits. */
    OPERAND_BITS = 56,
    OPERAND_SHIFT = REAL_POINT - (OPERAND_BITS - 1),
};

static uint64_t digits(Real x)
{
    return x.significand >> OPERAND_SHIFT;
}

/* What digits() is scaled by. */
static int scale(Real x)
{
    return x.exponent - (OPERAND_BITS - 1);
}

static bool has_nan(Real x, Real y)
{
    return real_is_nan(x) || real_is_nan(y);
}

/* FPProcessNaNs(): the first signalling NaN, or else the first quiet one. */
static Real pick_nan(Real x, Real y)
{
    return y.kind > x.kind ? y : x;
}

static Real negated(Real x)
{
    x.sign = !x.sign;
    return x;
}

static Real special(RealKind kind, bool sign)
{
    return (Real){ .kind = kind, .sign = sign };
}

static bool is_smaller(Real x, Real y)
{
    if (x.kind != y.kind || x.kind != REAL_NONZERO)
        return x.kind < y.kind;
    return x.exponent != y.exponent ? x.exponent < y.exponent : x.significand < y.significand;
}

static Real sum(Soft *s, Real x, Real y)
{
    if (has_nan(x, y))
        return pick_nan(x, y);
    if (is_smaller(x, y))
        return sum(s, y, x);
    if (x.sign != y.sign && !is_smaller(y, x))
        return x.kind == REAL_INFINITY ? real_invalid(s)
                                       : special(REAL_ZERO, real_rounding(s, ROUND_FPCR) == ROUND_DOWN);
    if (x.kind == REAL_INFINITY || y.kind == REAL_ZERO)
        return x;

    Significand aligned = real_shift_sticky(y.significand, x.exponent - y.exponent);
    return real_make(x.sign, x.sign == y.sign ? x.significand + aligned : x.significand - aligned,
                     x.exponent - REAL_POINT);
}

static bool is_zero_times_infinity(Real x, Real y)
{
    return (x.kind == REAL_ZERO && y.kind == REAL_INFINITY) || (x.kind == REAL_INFINITY && y.kind == REAL_ZERO);
}

static Real product(Soft *s, Real x, Real y)
{
    bool sign = x.sign != y.sign;

    if (has_nan(x, y))
        return pick_nan(x, y);
    if (is_zero_times_infinity(x, y))
        return real_invalid(s);
    if (x.kind == REAL_INFINITY || y.kind == REAL_INFINITY)
        return special(REAL_INFINITY, sign);
    return real_make(sign, (Significand)digits(x) * digits(y), scale(x) + scale(y));
}

static Real quotient(Soft *s, Real x, Real y)
{
    enum {
        EXTRA_BITS = 62
    };
    bool sign = x.sign != y.sign;

    if (has_nan(x, y))
        return pick_nan(x, y);
    if (x.kind == y.kind && x.kind != REAL_NONZERO)
        return real_invalid(s);
    if (x.kind == REAL_NONZERO && y.kind == REAL_ZERO)
        s->raised |= FPSR_DZC;
    if (x.kind != y.kind)
        return special(x.kind > y.kind ? REAL_INFINITY : REAL_ZERO, sign);

    Significand dividend = (Significand)digits(x) << EXTRA_BITS, whole = dividend / digits(y);
    return real_make(sign, whole | (whole * digits(y) != dividend), x.exponent - y.exponent - EXTRA_BITS);
}

uint64_t soft_add(Soft *s, uint64_t n, uint64_t m)
{
    return real_round(s, sum(s, real_unpack(s, n), real_unpack(s, m)));
}

uint64_t soft_sub(Soft *s, uint64_t n, uint64_t m)
{
    Real y = real_unpack(s, m);

    return real_round(s, sum(s, real_unpack(s, n), real_is_nan(y) ? y : negated(y)));
}

uint64_t soft_mul(Soft *s, uint64_t n, uint64_t m)
{
    return real_round(s, product(s, real_unpack(s, n), real_unpack(s, m)));
}

uint64_t soft_mulx(Soft *s, uint64_t n, uint64_t m)
{
    Real x = real_unpack(s, n), y = real_unpack(s, m);

    return real_round(s, is_zero_times_infinity(x, y) ? real_make(x.sign != y.sign, 2, 0) : product(s, x, y));
}

uint64_t soft_div(Soft *s, uint64_t n, uint64_t m)
{
    return real_round(s, quotient(s, real_unpack(s, n), real_unpack(s, m)));
}

uint64_t soft_sqrt(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);

    if (x.sign && x.kind != REAL_ZERO && !real_is_nan(x))
        x = real_invalid(s);
    if (x.kind != REAL_NONZERO)
        return real_round(s, x);

    /* Enough bits to round, with the exponent made even. */
    int root_bits = float_fraction_bits(s->size) + 2, odd = x.exponent & 1;
    Significand square = x.significand >> (REAL_POINT - 2 * root_bits - odd);
    Significand root = real_integer_root(square);
    return real_round(s, real_make(false, root | (root * root != square), (x.exponent - odd) / 2 - root_bits));
}

uint64_t soft_mul_add(Soft *s, uint64_t addend, uint64_t n, uint64_t m)
{
    Real a = real_unpack(s, addend), x = real_unpack(s, n), y = real_unpack(s, m);

    if (a.kind == REAL_QUIET_NAN && is_zero_times_infinity(x, y))
        return real_round(s, real_invalid(s));
    return real_round(s, sum(s, a, product(s, x, y)));
}

/* BFRound() rounds to odd, yet overflows to infinity. */
static uint64_t round_bfloat(Soft *s, Real x)
{
    bool overflows = x.kind == REAL_NONZERO && x.exponent > float_bias(s->size);

    return real_round_converting(s, ROUND_ODD, overflows ? special(REAL_INFINITY, x.sign) : x);
}

static uint64_t bfloat_add(Soft *s, uint64_t n, uint64_t m)
{
    return round_bfloat(s, sum(s, real_unpack(s, n), real_unpack(s, m)));
}

static uint64_t bfloat_mul(Soft *s, uint16_t n, uint16_t m)
{
    Real x = real_unpack(s, (uint64_t)n << BFLOAT_SHIFT), y = real_unpack(s, (uint64_t)m << BFLOAT_SHIFT);

    return round_bfloat(s, product(s, x, y));
}

uint64_t soft_bfloat_dot(uint64_t addend, uint64_t n, uint64_t m)
{
    Soft s = { .size = IR_SIZE_32, .fpcr = FPCR_FZ | FPCR_DN };
    uint64_t even = bfloat_mul(&s, n, m), odd = bfloat_mul(&s, n >> BFLOAT_SHIFT, m >> BFLOAT_SHIFT);

    return bfloat_add(&s, addend, bfloat_add(&s, even, odd));
}

/* constant - n * m, where zero times infinity is zero. */
static Real newton_step(Soft *s, unsigned constant, uint64_t n, uint64_t m)
{
    Real x = negated(real_unpack(s, n)), y = real_unpack(s, m), start = real_make(false, constant, 0);

    return is_zero_times_infinity(x, y) ? start : sum(s, start, product(s, x, y));
}

uint64_t soft_recip_step(Soft *s, uint64_t n, uint64_t m)
{
    return real_round(s, newton_step(s, 2, n, m));
}

uint64_t soft_rsqrt_step(Soft *s, uint64_t n, uint64_t m)
{
    Real doubled = newton_step(s, 3, n, m);

    doubled.exponent--;
    return real_round(s, doubled);
}

/* Here -0 is below +0. */
static bool is_below(Real x, Real y)
{
    return x.sign != y.sign ? x.sign : x.sign ? is_smaller(y, x) : is_smaller(x, y);
}

static uint64_t extreme(Soft *s, bool greatest, bool prefers_number, uint64_t n, uint64_t m)
{
    Real x = real_unpack(s, n), y = real_unpack(s, m);

    if (!has_nan(x, y))
        return real_round(s, is_below(x, y) == greatest ? y : x);
    Real nan = pick_nan(x, y), other = real_is_nan(x) ? y : x;
    return real_round(s, prefers_number && nan.kind == REAL_QUIET_NAN && !real_is_nan(other) ? other : nan);
}

uint64_t soft_max(Soft *s, uint64_t n, uint64_t m)
{
    return extreme(s, true, false, n, m);
}

uint64_t soft_min(Soft *s, uint64_t n, uint64_t m)
{
    return extreme(s, false, false, n, m);
}

uint64_t soft_max_num(Soft *s, uint64_t n, uint64_t m)
{
    return extreme(s, true, true, n, m);
}

uint64_t soft_min_num(Soft *s, uint64_t n, uint64_t m)
{
    return extreme(s, false, true, n, m);
}

FloatOrder soft_compare(Soft *s, bool signals, uint64_t n, uint64_t m)
{
    Real x = real_unpack(s, n), y = real_unpack(s, m);

    if (has_nan(x, y)) {
        if (signals || pick_nan(x, y).kind == REAL_SIGNALLING_NAN)
            s->raised |= FPSR_IOC;
        return ORDER_NONE;
    }
    if (x.kind == REAL_ZERO && y.kind == REAL_ZERO)
        y = x;
    return is_below(x, y) ? ORDER_LESS : is_below(y, x) ? ORDER_GREATER : ORDER_EQUAL;
}
