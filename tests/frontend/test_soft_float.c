/* Soft float, against the host where IEEE 754 leaves no choice, and against Arm's pseudocode where it does. */
#include "frontend/float/lanes.h"
#include "tests/effort.h"
#include "tests/tcg-lite/float_values.h"

#include <criterion/criterion.h>
#include <inttypes.h>
#include <math.h>

enum {
    CASES = 40000 / TEST_SHORTENING,
    FPCR_UP = ROUND_UP << FPCR_RMODE_SHIFT,
    FPCR_DOWN = ROUND_DOWN << FPCR_RMODE_SHIFT,
    FPCR_ZERO = ROUND_ZERO << FPCR_RMODE_SHIFT,
};

typedef union Number {
    uint64_t bits;
    float as_32;
    double as_64;
} Number;

/* X(name, soft float, C for floats, C for doubles), of the numbers x, y and z or the integer i. */
#define IEEE_OPERATIONS(X)                                                                                        \
    X(add, soft_add(s, x, y), x + y, x + y)                                                                       \
    X(sub, soft_sub(s, x, y), x - y, x - y)                                                                       \
    X(mul, soft_mul(s, x, y), (x * y), (x * y))                                                                   \
    X(div, soft_div(s, x, y), x / y, x / y)                                                                       \
    X(sqrt, soft_sqrt(s, x), sqrtf(x), sqrt(x))                                                                   \
    X(mul_add, soft_mul_add(s, z, x, y), fmaf(x, y, z), fma(x, y, z))                                             \
    X(round_int, soft_round_int(s, ROUND_FPCR, false, x), nearbyintf(x), nearbyint(x))                            \
    X(from_signed, soft_from_fixed(s, (Fixed){ IR_SIZE_64, false, 0 }, i), (float)(int64_t)i, (double)(int64_t)i) \
    X(from_unsigned, soft_from_fixed(s, (Fixed){ IR_SIZE_64, true, 0 }, i | 1), (float)(i | 1), (double)(i | 1))

typedef struct Operands {
    uint64_t x, y, z, i;
} Operands;

typedef uint64_t SoftFunction(Soft *s, Operands in);
typedef uint64_t HostFunction(IrSize size, const volatile Operands *in);

static void check_against_host(SoftFunction *soft, HostFunction *host)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1985);

    for (unsigned i = 0; i < CASES; i++) {
        IrSize size = IR_SIZE_32 + i % 2;
        Rounding rounding = i / 2 % 4;
        Soft s = { size, rounding << FPCR_RMODE_SHIFT, 0 };
        Operands in = { random_float(random, size), random_float(random, size), random_float(random, size), 0 };
        in.i = (int64_t)random_bits(random) >> random_below(random, 64);
        /* An addend that cancels the product brings out its last bits. */
        if (random_below(random, 4) == 0)
            in.z = soft_mul(&(Soft){ .size = size }, in.x, in.y) ^ ir_lane_sign(size);
        if (is_nan_of(size, in.z))
            continue;

        ir_float_set_rounding(host_rounding(rounding));
        ir_float_set_exceptions(0);
        uint64_t expected = host(size, &in);
        unsigned raised = ir_float_exceptions();
        uint64_t actual = soft(&s, in);
        if ((expected & ~ir_lane_sign(size)) == float_least_normal(size))
            raised |= s.raised & FPSR_UFC;
        if (s.raised != raised || (actual != expected && !(is_nan_of(size, actual) && is_nan_of(size, expected))))
            cr_assert_fail("%#" PRIx64 ", %#" PRIx64 ", %#" PRIx64 " or %#" PRIx64 ", rounding %u: %#" PRIx64
                           " raising %#x, not %#" PRIx64 " raising %#x",
                           in.x, in.y, in.z, in.i, rounding, actual, s.raised, expected, raised);
    }
}

#define HOST_RESULT(type, member, expression)                                                                        \
    do {                                                                                                             \
        G_GNUC_UNUSED type x = (Number){ in->x }.member, y = (Number){ in->y }.member, z = (Number){ in->z }.member; \
        result.member = (expression);                                                                                \
    } while (0)

#define X(name, in_soft_float, on_floats, on_doubles)                        \
    static uint64_t name##_softly(Soft *s, Operands in)                      \
    {                                                                        \
        G_GNUC_UNUSED uint64_t x = in.x, y = in.y, z = in.z, i = in.i;       \
        return in_soft_float;                                                \
    }                                                                        \
    static uint64_t name##_on_host(IrSize size, const volatile Operands *in) \
    {                                                                        \
        volatile Number result = { 0 };                                      \
        G_GNUC_UNUSED uint64_t i = in->i;                                    \
        if (size == IR_SIZE_32)                                              \
            HOST_RESULT(float, as_32, on_floats);                            \
        else                                                                 \
            HOST_RESULT(double, as_64, on_doubles);                          \
        return result.bits;                                                  \
    }                                                                        \
    Test(soft_float, name##_agrees_with_the_host)                            \
    {                                                                        \
        check_against_host(name##_softly, name##_on_host);                   \
    }
IEEE_OPERATIONS(X)
#undef X

/* `call` may use s, which has this size and FPCR. */
#define EXPECT(bits, control, call, result, exceptions)                             \
    do {                                                                            \
        Soft *s = &(Soft){ IR_SIZE_##bits, control, 0 };                            \
        uint64_t actual = call;                                                     \
        cr_expect_eq(actual, (uint64_t)(result), "%s is %#" PRIx64, #call, actual); \
        cr_expect_eq(s->raised, exceptions, "%s raised %#x", #call, s->raised);     \
    } while (0)

static const uint32_t one = 0x3f800000, two = 0x40000000, infinity = 0x7f800000, default_nan = 0x7fc00000;
static const uint32_t quiet = 0x7fc00001, signalling = 0x7f800002, quietened = 0x7fc00002, minus = 0x80000000;
static const uint32_t least_normal = 0x00800000;

Test(soft_float, the_first_signalling_nan_wins_and_then_the_first_quiet_one)
{
    EXPECT(32, 0, soft_add(s, quiet, signalling), quietened, FPSR_IOC);
    EXPECT(32, 0, soft_mul(s, quiet, quietened), quiet, 0);
    EXPECT(32, 0, soft_sub(s, one, quiet), quiet, 0);
    EXPECT(32, 0, soft_mul_add(s, quietened, quiet, quiet), quietened, 0);
    EXPECT(32, 0, soft_mul_add(s, quiet, one, signalling), quietened, FPSR_IOC);
    EXPECT(32, 0, soft_recip_step(s, quiet, one), minus | quiet, 0);
    EXPECT(32, FPCR_DN, soft_add(s, minus | quiet, one), default_nan, 0);
}

Test(soft_float, an_invalid_operation_gives_the_positive_default_nan)
{
    EXPECT(32, 0, soft_sub(s, infinity, infinity), default_nan, FPSR_IOC);
    EXPECT(32, 0, soft_mul_add(s, quiet, infinity, 0), default_nan, FPSR_IOC);
    EXPECT(16, 0, soft_sqrt(s, 0xbc00), 0x7e00, FPSR_IOC);
}

Test(soft_float, zero_times_infinity_is_no_error_in_the_steps_or_fmulx)
{
    EXPECT(32, 0, soft_mulx(s, minus, infinity), minus | two, 0);
    EXPECT(32, 0, soft_recip_step(s, 0, infinity), two, 0);
    EXPECT(32, 0, soft_rsqrt_step(s, infinity, 0), 0x3fc00000, 0);
}

Test(soft_float, tininess_is_detected_before_rounding)
{
    /* (1 + 2^-23) * (1 - 2^-23) is so near to 1 that it rounds there even with an unbounded exponent. */
    EXPECT(32, 0, soft_mul(s, least_normal + 1, one - 2), least_normal, FPSR_UFC | FPSR_IXC);
    EXPECT(32, FPCR_FZ, soft_mul(s, least_normal + 1, one - 2), 0, FPSR_UFC);
}

Test(soft_float, each_format_has_its_own_flushing)
{
    EXPECT(32, FPCR_FZ, soft_div(s, one, minus | 1), minus | infinity, FPSR_IDC | FPSR_DZC);
    EXPECT(32, FPCR_FZ16, soft_add(s, 1, 1), 2, 0);
    EXPECT(16, FPCR_FZ, soft_add(s, 1, 1), 2, 0);
    EXPECT(16, FPCR_FZ16, soft_add(s, 1, 1), 0, 0);
    EXPECT(16, FPCR_FZ16, soft_convert(s, IR_SIZE_32, ROUND_FPCR, 1), 0x33800000, 0);
}

Test(soft_float, minimum_and_maximum_order_zeros_and_may_prefer_numbers)
{
    EXPECT(32, 0, soft_max(s, minus, 0), 0, 0);
    EXPECT(32, 0, soft_min(s, 0, minus), minus, 0);
    EXPECT(32, 0, soft_max(s, one, quiet), quiet, 0);
    EXPECT(32, 0, soft_max_num(s, quiet, one), one, 0);
    EXPECT(32, 0, soft_min_num(s, one, signalling), quietened, FPSR_IOC);
}

Test(soft_float, conversion_to_integers_saturates)
{
    const Fixed int32 = { IR_SIZE_32, false, 0 }, uint32 = { IR_SIZE_32, true, 0 }, q15 = { IR_SIZE_16, false, 15 };

    EXPECT(64, 0, soft_to_fixed(s, int32, ROUND_TIE_EVEN, 0x41dfffffffe00000), INT32_MAX, FPSR_IOC); /* 2^31 - 0.5 */
    EXPECT(64, 0, soft_to_fixed(s, int32, ROUND_ZERO, 0x41dfffffffe00000), INT32_MAX, FPSR_IXC);
    EXPECT(32, 0, soft_to_fixed(s, int32, ROUND_ZERO, minus | infinity), minus, FPSR_IOC);
    EXPECT(32, 0, soft_to_fixed(s, int32, ROUND_ZERO, quiet), 0, FPSR_IOC);
    EXPECT(32, 0, soft_to_fixed(s, uint32, ROUND_ZERO, 0xbf000000), 0, FPSR_IXC); /* -0.5 */
    EXPECT(32, 0, soft_to_fixed(s, uint32, ROUND_TIE_AWAY, 0xbf000000), 0, FPSR_IOC);
    EXPECT(16, 0, soft_to_fixed(s, q15, ROUND_ZERO, 0xbc00), 0x8000, 0);
}

Test(soft_float, the_alternative_half_format_has_numbers_in_place_of_infinities_and_nans)
{
    EXPECT(16, FPCR_AHP, soft_convert(s, IR_SIZE_32, ROUND_FPCR, 0x7c00), 0x47800000, 0);
    EXPECT(32, FPCR_AHP, soft_convert(s, IR_SIZE_16, ROUND_FPCR, 0x48000000), 0x7fff, FPSR_IOC);
    EXPECT(32, FPCR_AHP, soft_convert(s, IR_SIZE_16, ROUND_FPCR, minus | quiet), 0x8000, FPSR_IOC);
    EXPECT(16, FPCR_AHP, soft_add(s, 0x7bff, 0x7bff), 0x7c00, FPSR_OFC | FPSR_IXC);
}

Test(soft_float, rounding_to_odd_never_overflows_to_infinity)
{
    EXPECT(64, FPCR_DOWN, soft_convert(s, IR_SIZE_32, ROUND_ODD, 0x3ff0000000000001), one + 1, FPSR_IXC);
    EXPECT(64, FPCR_UP, soft_convert(s, IR_SIZE_32, ROUND_ODD, 0x7fe0000000000000), infinity - 1, FPSR_OFC | FPSR_IXC);
}

Test(soft_float, estimates_have_eight_bits)
{
    EXPECT(32, 0, soft_recip_estimate(s, one), 0x3f7f8000, 0);
    EXPECT(32, FPCR_ZERO, soft_recip_estimate(s, 1), infinity - 1, FPSR_OFC | FPSR_IXC);
    EXPECT(32, FPCR_FZ, soft_recip_estimate(s, infinity - 1), 0, FPSR_UFC);
    EXPECT(32, 0, soft_rsqrt_estimate(s, one), 0x3f7f8000, 0);
    EXPECT(32, 0, soft_rsqrt_estimate(s, two), 0x3f348000, 0);
    EXPECT(32, 0, soft_rsqrt_estimate(s, minus), minus | infinity, FPSR_DZC);
    EXPECT(32, 0, soft_unsigned_recip_estimate(s, 0x80000000), 0xff800000, 0);
    EXPECT(32, 0, soft_unsigned_rsqrt_estimate(s, 0x3fffffff), 0xffffffff, 0);
    EXPECT(32, 0, soft_recpx(s, 1), 0x7f000000, 0);
}
