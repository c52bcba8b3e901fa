/* Numbers between unpacking and rounding, for the files behind soft.h. */
#pragma once

#include "frontend/float/soft.h"

__extension__ typedef unsigned __int128 Significand;

enum {
    /* Where a significand has its leading one. A sum may carry above it, and a product of doubles fits below. */
    REAL_POINT = 126
};

/* In order of magnitude, and then of a NaN's claim to be the result. */
typedef enum RealKind {
    REAL_ZERO,
    REAL_NONZERO,
    REAL_INFINITY,
    REAL_QUIET_NAN,
    REAL_SIGNALLING_NAN,
} RealKind;

/*
 * If nonzero, significand * 2^(exponent - REAL_POINT). Where that is not exact, the lowest bit stands for all that was
 * lost, which is enough for rounding. A NaN has its fraction in the same place.
 */
typedef struct Real {
    Significand significand;
    int exponent;
    RealKind kind;
    bool sign;
} Real;

static inline bool real_is_nan(Real x)
{
    return x.kind >= REAL_QUIET_NAN;
}

/* magnitude * 2^scale */
Real real_make(bool sign, Significand magnitude, int scale);
/* FPUnpack() and FPRound(); the second also packs a zero, an infinity or, as FPProcessNaN() does, a NaN. */
Real real_unpack(Soft *s, uint64_t bits);
uint64_t real_round(Soft *s, Real x);
/* FPUnpackCV() and FPRoundCV(), which heed AHP in place of FZ16. */
Real real_unpack_converting(Soft *s, uint64_t bits);
uint64_t real_round_converting(Soft *s, Rounding rounding, Real x);
/* Raises invalid operation, and returns the default NaN. */
Real real_invalid(Soft *s);

Rounding real_rounding(const Soft *s, Rounding rounding);
/* Shifts right, and keeps in the lowest bit whether any one was lost. */
Significand real_shift_sticky(Significand value, int count);
/* The magnitude of a finite x in units of 2^unit, rounded. It must be below 2^124. */
Significand real_in_units(Real x, int unit, Rounding rounding, bool *inexact);
/* The greatest number whose square is at most the value. */
uint64_t real_integer_root(Significand value);
