#include "frontend/float/real.h"

uint64_t soft_convert(Soft *s, IrSize to, Rounding rounding, uint64_t n)
{
    Soft target = { .size = to, .fpcr = s->fpcr };
    uint64_t result = real_round_converting(&target, rounding, real_unpack_converting(s, n));

    s->raised |= target.raised;
    return result;
}

uint64_t soft_convert_bfloat(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);

    if (x.kind == REAL_NONZERO) {
        int least = float_least_exponent(s->size);
        bool tiny = x.exponent < least, inexact;
        int unit = (tiny ? least : x.exponent) - float_fraction_bits(s->size) + BFLOAT_SHIFT;
        x = real_make(x.sign, real_in_units(x, unit, real_rounding(s, ROUND_FPCR), &inexact), unit);
        if (inexact)
            s->raised |= tiny ? FPSR_UFC | FPSR_IXC : FPSR_IXC;
    }
    return real_round(s, x) >> BFLOAT_SHIFT;
}

uint64_t soft_widen(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);
    uint64_t single = real_round(&(Soft){ .size = IR_SIZE_32 }, x);

    return x.kind == REAL_SIGNALLING_NAN ? single & ~float_quiet_bit(IR_SIZE_32) : single;
}

uint64_t soft_round_int_n(Soft *s, IrSize integer, Rounding rounding, uint64_t n)
{
    Soft trial = { .size = s->size, .fpcr = s->fpcr };

    soft_to_fixed(&trial, (Fixed){ .size = integer }, real_rounding(s, rounding), n);
    if (!(trial.raised & FPSR_IOC))
        return soft_round_int(s, rounding, true, n);
    s->raised |= FPSR_IOC;
    return ir_lane_sign(s->size) | float_power(s->size, (int)ir_lane_bits(integer) - 1);
}

/* It raises what a saturating conversion does, but wraps. */
uint64_t soft_to_fixed_js(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);
    bool inexact;

    soft_to_fixed(s, (Fixed){ .size = IR_SIZE_32 }, ROUND_ZERO, n);
    if (x.kind != REAL_NONZERO || x.exponent >= float_fraction_bits(s->size) + 32)
        return 0;
    uint32_t magnitude = real_in_units(x, 0, ROUND_ZERO, &inexact);
    return x.sign ? -magnitude : magnitude;
}

uint64_t soft_round_int(Soft *s, Rounding rounding, bool exact, uint64_t n)
{
    Real x = real_unpack(s, n);
    bool inexact = false;

    if (x.kind == REAL_NONZERO && x.exponent < float_fraction_bits(s->size))
        x = real_make(x.sign, real_in_units(x, 0, real_rounding(s, rounding), &inexact), 0);
    if (exact && inexact)
        s->raised |= FPSR_IXC;
    return real_round(s, x);
}

uint64_t soft_to_fixed(Soft *s, Fixed to, Rounding rounding, uint64_t n)
{
    Real x = real_unpack(s, n);
    int unit = -(int)to.fraction_bits;
    uint64_t limit = to.is_unsigned ? (x.sign ? 0 : ir_lane_mask(to.size)) : ir_lane_sign(to.size) - !x.sign;
    bool inexact = false, is_huge = x.kind >= REAL_INFINITY || (x.kind == REAL_NONZERO && x.exponent - unit >= 64);
    Significand magnitude = is_huge ? 0 : real_in_units(x, unit, rounding, &inexact);

    if (is_huge || magnitude > limit) {
        s->raised |= FPSR_IOC;
        magnitude = real_is_nan(x) ? 0 : limit;
    } else if (inexact) {
        s->raised |= FPSR_IXC;
    }
    return (uint64_t)(x.sign ? -magnitude : magnitude) & ir_lane_mask(to.size);
}

uint64_t soft_from_fixed(Soft *s, Fixed from, uint64_t n)
{
    bool sign = !from.is_unsigned && n & ir_lane_sign(from.size);

    return real_round(s, real_make(sign, (sign ? -n : n) & ir_lane_mask(from.size), -(int)from.fraction_bits));
}

uint64_t soft_scale(Soft *s, uint64_t n, uint64_t m)
{
    /* This far, every number overflows or underflows. */
    int64_t limit = 4 * float_bias(s->size), scale = (int64_t)((m ^ ir_lane_sign(s->size)) - ir_lane_sign(s->size));
    Real x = real_unpack(s, n);

    if (x.kind == REAL_NONZERO)
        x.exponent += scale < -limit ? -limit : scale > limit ? limit : scale;
    return real_round(s, x);
}

uint64_t soft_logb(Soft *s, uint64_t n)
{
    Real x = real_unpack(s, n);

    if (x.kind == REAL_NONZERO)
        return (uint64_t)x.exponent & ir_lane_mask(s->size);
    if (x.kind == REAL_INFINITY)
        return ir_lane_sign(s->size) - 1;
    s->raised |= FPSR_IOC;
    return ir_lane_sign(s->size);
}

uint64_t soft_flush(Soft *s, uint64_t n)
{
    return real_unpack(s, n).kind == REAL_ZERO ? n & ir_lane_sign(s->size) : n;
}
