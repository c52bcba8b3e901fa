/*
 * What floating-point instructions do to their elements, apart from how they are encoded.
 *
 * The host computes them inline, and a test of the result finds where Arm may differ; then soft float does the whole
 * operation again. So the inline code may raise fewer exceptions than Arm does, but never one more. Where it might, the
 * lane is "poisoned" first: all ones is a quiet NaN, which passes through arithmetic in silence and fails the test.
 */
#pragma once

#include "frontend/float/soft.h"
#include "tcg-lite/float.h"

typedef struct FloatLanes {
    IrFloats floats;       /* Operands may hold anything above its width, and results are zero there. */
    bool unusual;          /* FPCR may have FZ, FZ16, DN or AHP set. */
    bool expects_specials; /* Use the longer code of specials.c. */
    bool ignores_ahp;      /* As the conversions of SVE do. */
} FloatLanes;

/* Named after the instructions, less their F. */
typedef enum FloatOp {
    /* Of n. */
    FLOAT_MOV,
    FLOAT_ABS,
    FLOAT_NEG,
    FLOAT_SQRT,
    FLOAT_RECPE,
    FLOAT_RSQRTE,
    FLOAT_RECPX,
    FLOAT_LOGB,
    FLOAT_URECPE,
    FLOAT_URSQRTE,

    /* Of n and m. */
    FLOAT_ADD,
    FLOAT_SUB,
    FLOAT_ABD,
    FLOAT_MUL,
    FLOAT_NMUL,
    FLOAT_MULX,
    FLOAT_DIV,
    FLOAT_SCALE,
    FLOAT_RECPS,
    FLOAT_RSQRTS,
    FLOAT_MAX,
    FLOAT_MIN,
    FLOAT_MAXNM,
    FLOAT_MINNM,
    FLOAT_CMEQ,
    FLOAT_CMGE,
    FLOAT_CMGT,
    FLOAT_CMLE,
    FLOAT_CMLT,
    FLOAT_ACGE,
    FLOAT_ACGT,

    /* Of an addend too. */
    FLOAT_MADD,
    FLOAT_MSUB,
    FLOAT_NMADD,
    FLOAT_NMSUB,

    /* Not for float_apply(): these only name work for soft float. */
    FLOAT_FLUSH,
    FLOAT_CMP,
    FLOAT_CMPE,
    FLOAT_RINT,
    FLOAT_RINTX,
    FLOAT_CVT,
    FLOAT_TO_FIXED,
    FLOAT_FROM_FIXED,
    FLOAT_RINT32,
    FLOAT_RINT64,
    FLOAT_JCVT,
    FLOAT_WIDEN,
    FLOAT_BFCVT,
    FLOAT_BFDOT,
    FLOAT_OP_COUNT,
} FloatOp;

static inline bool float_has_m(FloatOp op)
{
    return op >= FLOAT_ADD;
}

static inline bool float_has_addend(FloatOp op)
{
    return op >= FLOAT_MADD;
}

typedef struct FloatOperands {
    IrValue n, m, addend;
} FloatOperands;

/* For every rounding but ROUND_TIE_AWAY and ROUND_ODD. */
static inline IrRounding host_rounding(Rounding rounding)
{
    static const IrRounding roundings[] = { [ROUND_TIE_EVEN] = IR_ROUND_NEAREST,
                                            [ROUND_UP] = IR_ROUND_UP,
                                            [ROUND_DOWN] = IR_ROUND_DOWN,
                                            [ROUND_ZERO] = IR_ROUND_TO_ZERO,
                                            [ROUND_FPCR] = IR_ROUND_CURRENT };
    return roundings[rounding];
}

/* lanes.c. Operands that the operation does not have must be IR_NONE. */
IrValue float_apply(FloatLanes lanes, FloatOp op, FloatOperands in);
/* Combines neighbours in the lanes of n followed by those of m. `lanes` are the result's. */
IrValue float_combine_pairs(FloatLanes lanes, FloatOp op, IrValue n, IrValue m);
/* Does so until only a scalar is left. */
IrValue float_reduce(FloatLanes lanes, FloatOp op, IrValue n);
/* FPCompare() of two scalars, into the flags. */
void float_compare(FloatLanes lanes, bool signals, IrValue n, IrValue m);
/* The same as a FloatOrder, which leaves the flags alone. */
IrValue float_order(FloatLanes lanes, bool signals, IrValue n, IrValue m);

static inline IrValue float_binary(FloatLanes lanes, FloatOp op, IrValue n, IrValue m)
{
    return float_apply(lanes, op, (FloatOperands){ .n = n, .m = m });
}

/* lanes_convert.c */
IrValue float_round(FloatLanes lanes, Rounding rounding, bool exact, IrValue n);
/* To the same number of lanes of another size. */
IrValue float_convert(FloatLanes lanes, IrSize to, Rounding rounding, IrValue n);
/* Between floats and fixed-point lanes of the same size. */
IrValue float_to_fixed(FloatLanes lanes, Fixed to, Rounding rounding, IrValue n);
IrValue float_from_fixed(FloatLanes lanes, Fixed from, IrValue n);
/* Between a scalar and an integer value. */
IrValue float_to_integer(FloatLanes scalar, Fixed to, Rounding rounding, IrValue n);
IrValue float_from_integer(FloatLanes scalar, Fixed from, IrValue integer);
/* FPRoundIntN(): to a whole number that fits a signed integer of this size. */
IrValue float_round_within(FloatLanes lanes, IrSize integer, Rounding rounding, IrValue n);
/* FPToFixedJS(), which also sets the flags. */
IrValue float_to_javascript(FloatLanes scalar, IrValue n);
