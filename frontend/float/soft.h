/*
 * Arm's floating point, in integer arithmetic. Each function is the one of the manual's pseudocode that it is named
 * after, and takes and returns the bits of numbers.
 */
#pragma once

#include "frontend/float/format.h"

typedef struct Soft {
    IrSize size;
    uint32_t fpcr;
    uint32_t raised; /* Exceptions gather here, as bits of FPSR. */
} Soft;

/* An integer, or a number with `fraction_bits` of its bits after the point. */
typedef struct Fixed {
    IrSize size;
    bool is_unsigned;
    unsigned fraction_bits;
} Fixed;

/* Subtracting ORDER_EQUAL from one of these, in 32 bits, sets the flags as FPCompare() does. */
typedef enum FloatOrder {
    ORDER_LESS,
    ORDER_EQUAL,
    ORDER_GREATER,
    ORDER_NONE = INT32_MIN,
} FloatOrder;

/* soft_arithmetic.c */
uint64_t soft_add(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_sub(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_mul(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_mulx(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_div(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_sqrt(Soft *s, uint64_t n);
uint64_t soft_mul_add(Soft *s, uint64_t addend, uint64_t n, uint64_t m);
uint64_t soft_recip_step(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_rsqrt_step(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_max(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_min(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_max_num(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_min_num(Soft *s, uint64_t n, uint64_t m);
FloatOrder soft_compare(Soft *s, bool signals, uint64_t n, uint64_t m);
/* BFDotAdd(): n and m each hold two BFloat16 numbers. */
uint64_t soft_bfloat_dot(uint64_t addend, uint64_t n, uint64_t m);

/* soft_convert.c */
uint64_t soft_convert_bfloat(Soft *s, uint64_t n);
/* A half as a single, with nothing done to a NaN. */
uint64_t soft_widen(Soft *s, uint64_t n);
uint64_t soft_round_int_n(Soft *s, IrSize integer, Rounding rounding, uint64_t n);
uint64_t soft_to_fixed_js(Soft *s, uint64_t n);
uint64_t soft_convert(Soft *s, IrSize to, Rounding rounding, uint64_t n);
uint64_t soft_round_int(Soft *s, Rounding rounding, bool exact, uint64_t n);
uint64_t soft_to_fixed(Soft *s, Fixed to, Rounding rounding, uint64_t n);
uint64_t soft_from_fixed(Soft *s, Fixed from, uint64_t n);
/* m is a signed integer of the same size, and so is the logarithm. */
uint64_t soft_scale(Soft *s, uint64_t n, uint64_t m);
uint64_t soft_logb(Soft *s, uint64_t n);
/* The operand as arithmetic takes it: zero, if FPCR flushes it. */
uint64_t soft_flush(Soft *s, uint64_t n);

/* soft_estimate.c */
uint64_t soft_recip_estimate(Soft *s, uint64_t n);
uint64_t soft_rsqrt_estimate(Soft *s, uint64_t n);
uint64_t soft_recpx(Soft *s, uint64_t n);
uint64_t soft_unsigned_recip_estimate(Soft *s, uint64_t n);
uint64_t soft_unsigned_rsqrt_estimate(Soft *s, uint64_t n);
