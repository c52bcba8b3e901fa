/* The half, single and double formats, each known by its IrSize, and the registers that control arithmetic in them. */
#pragma once

#include "tcg-lite/vector.h"

enum {
    FPCR_FZ16 = 1 << 19,
    FPCR_RMODE_SHIFT = 22,
    FPCR_RMODE = 3 << FPCR_RMODE_SHIFT,
    FPCR_FZ = 1 << 24,
    FPCR_DN = 1 << 25,
    FPCR_AHP = 1 << 26,
};

enum {
    FPSR_IOC = 1 << 0,
    FPSR_DZC = 1 << 1,
    FPSR_OFC = 1 << 2,
    FPSR_UFC = 1 << 3,
    FPSR_IXC = 1 << 4,
    FPSR_IDC = 1 << 7,
    FPSR_QC = 1 << 27,
};

enum {
    BFLOAT_SHIFT = 16 /* A BFloat16 is a single without this many of its low bits. */
};

/* The first four are the values of FPCR.RMode. */
typedef enum Rounding {
    ROUND_TIE_EVEN,
    ROUND_UP,
    ROUND_DOWN,
    ROUND_ZERO,
    ROUND_TIE_AWAY,
    ROUND_ODD,
    ROUND_FPCR,
} Rounding;

static inline int float_fraction_bits(IrSize size)
{
    return size == IR_SIZE_16 ? 10 : size == IR_SIZE_32 ? 23 : 52;
}

/* Also the greatest exponent. */
static inline int float_bias(IrSize size)
{
    return size == IR_SIZE_16 ? 15 : size == IR_SIZE_32 ? 127 : 1023;
}

/* That of the least normal number. */
static inline int float_least_exponent(IrSize size)
{
    return 1 - float_bias(size);
}

/* The bits of 2 to this power. */
static inline uint64_t float_power(IrSize size, int exponent)
{
    return (uint64_t)(exponent + float_bias(size)) << float_fraction_bits(size);
}

static inline uint64_t float_least_normal(IrSize size)
{
    return float_power(size, float_least_exponent(size));
}

static inline uint64_t float_infinity(IrSize size)
{
    return float_power(size, float_bias(size) + 1);
}

/* The top bit of the fraction: it makes a NaN quiet, and a power of two half as large again. */
static inline uint64_t float_quiet_bit(IrSize size)
{
    return UINT64_C(1) << (float_fraction_bits(size) - 1);
}

/* VFPExpandImm(): a sign, three bits of exponent around the bias, and four of fraction. */
static inline uint64_t float_expand_immediate(IrSize size, uint64_t imm8)
{
    uint64_t above_an_eighth = ((imm8 & 0x7f) ^ 0x40) << (float_fraction_bits(size) - 4);

    return (imm8 >> 7 ? ir_lane_sign(size) : 0) | (float_power(size, -3) + above_an_eighth);
}
