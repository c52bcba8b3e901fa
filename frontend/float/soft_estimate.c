#include "frontend/float/real.h"

enum {
    /* An estimate has this many bits after its leading one, and is made from as many. */
    ESTIMATE_BITS = 8,
    UNSIGNED_SHIFT = 31 - ESTIMATE_BITS,
};

/* RecipEstimate(): from 0.5 <= a / 512 < 1 to 1 <= result / 256 < 2. */
static unsigned estimate_reciprocal(unsigned a)
{
    return ((1U << 19) / (2 * a + 1) + 1) / 2;
}

/* RecipSqrtEstimate(): the same from 0.25 <= a / 512 < 1. */
static unsigned estimate_reciprocal_root(unsigned a)
{
    unsigned middle = a < 256 ? 2 * a + 1 : 2 * (a | 1);

    return (real_integer_root(((1U << 28) - 1) / middle) + 1) / 2;
}

static unsigned leading_bits(Real x)
{
    return x.significand >> (REAL_POINT - ESTIMATE_BITS);
}

static Real swap_zero_and_infinity(Soft *s, Real x)
{
    if (x.kind == REAL_ZERO) {
        s->raised |= FPSR_DZC;
        x.kind = REAL_INFINITY;
    } else if (x.kind == REAL_INFINITY) {
        x.kind = REAL_ZERO;
    }
    return x;
}

/* The estimate fits even where it is denormal, so rounding only sees to overflow and to flushing. */
uint64_t soft_recip_estimate(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);

    if (x.kind != REAL_NONZERO)
        return real_round(s, swap_zero_and_infinity(s, x));
    return real_round(s, real_make(x.sign, estimate_reciprocal(leading_bits(x)), -1 - x.exponent - ESTIMATE_BITS));
}

uint64_t soft_rsqrt_estimate(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);

    if (x.sign && (x.kind == REAL_NONZERO || x.kind == REAL_INFINITY))
        x = real_invalid(s);
    if (x.kind != REAL_NONZERO)
        return real_round(s, swap_zero_and_infinity(s, x));

    /* An even power of two brings x between 0.25 and 1. */
    int even = !(x.exponent & 1);
    unsigned estimate = estimate_reciprocal_root(leading_bits(x) >> even);
    return real_round(s, real_make(false, estimate, -(x.exponent + 1 + even) / 2 - ESTIMATE_BITS));
}

uint64_t soft_recpx(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);
    uint64_t exponent_field = float_infinity(s->size);

    if (real_is_nan(x))
        return real_round(s, x);
    uint64_t exponent = n & exponent_field ? ~n & exponent_field : float_power(s->size, float_bias(s->size));
    return (n & ir_lane_sign(s->size)) | exponent;
}

uint64_t soft_unsigned_recip_estimate(Soft *s, uint64_t n)
{
    (void)s;
    return n >> 31 == 0 ? UINT32_MAX : estimate_reciprocal(n >> UNSIGNED_SHIFT) << UNSIGNED_SHIFT;
}

uint64_t soft_unsigned_rsqrt_estimate(Soft *s, uint64_t n)
{
    (void)s;
    return n >> 30 == 0 ? UINT32_MAX : estimate_reciprocal_root(n >> UNSIGNED_SHIFT) << UNSIGNED_SHIFT;
}
