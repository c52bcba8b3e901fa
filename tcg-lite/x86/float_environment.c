/* The floating-point environment is MXCSR, with every exception masked. */
#include "tcg-lite/float.h"

#include <xmmintrin.h>

enum {
    ROUNDING_SHIFT = 13,
};

_Static_assert(IR_ROUND_DOWN << ROUNDING_SHIFT == _MM_ROUND_DOWN && IR_ROUND_UP << ROUNDING_SHIFT == _MM_ROUND_UP,
               "IrRounding is in the host's order");
/* MXCSR has the flags in the same order, but with that for denormal operands after the first. */
_Static_assert(IR_FLOAT_INVALID == _MM_EXCEPT_INVALID && IR_FLOAT_DIVIDE_BY_ZERO << 1 == _MM_EXCEPT_DIV_ZERO &&
                   IR_FLOAT_OVERFLOW << 1 == _MM_EXCEPT_OVERFLOW && IR_FLOAT_UNDERFLOW << 1 == _MM_EXCEPT_UNDERFLOW &&
                   IR_FLOAT_INEXACT << 1 == _MM_EXCEPT_INEXACT,
               "the exceptions are in the host's order");

/* Writing MXCSR is slow, and most writes would change nothing. */
static void replace(uint32_t mask, uint32_t bits)
{
    uint32_t old = _mm_getcsr();

    if ((old & mask) != bits)
        _mm_setcsr((old & ~mask) | bits);
}

IR_LEAN unsigned ir_float_exceptions(void)
{
    uint32_t flags;

    __asm__ volatile("stmxcsr %0" : "=m"(flags));
    flags &= _MM_EXCEPT_MASK;
    return (flags & _MM_EXCEPT_INVALID) | (flags >> 1 & ~IR_FLOAT_INVALID);
}

void ir_float_set_exceptions(unsigned exceptions)
{
    replace(_MM_EXCEPT_MASK & ~_MM_EXCEPT_DENORM, (exceptions & IR_FLOAT_INVALID) | (exceptions & ~IR_FLOAT_INVALID)
                                                                                        << 1);
}

void ir_float_set_rounding(IrRounding rounding)
{
    replace(_MM_ROUND_MASK, rounding << ROUNDING_SHIFT);
}
