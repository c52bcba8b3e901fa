/* How inline code finds the lanes that it cannot be trusted with, and hands them to soft float. */
#pragma once

#include "frontend/float/lanes.h"

/* An operation for soft float, small enough to be a helper's immediate argument. */
typedef union SoftTask {
    struct {
        unsigned op : 8;
        unsigned size : 3;
        unsigned result_size : 3;
        unsigned lanes_log2 : 2;
        unsigned rounding : 3;
        unsigned is_unsigned : 1;
        unsigned fraction_bits : 7;
        unsigned ignores_ahp : 1;
        unsigned is_avoidable : 1; /* With FloatLanes.expects_specials. */
    };
    uint32_t bits;
} SoftTask;

/* A task with its operands. */
typedef struct Fallback {
    IrRegion *ir;
    SoftTask task;
    FloatOperands in;
} Fallback;

/* soft_lanes.c. Adds the exceptions to *fpsr. */
IrVector soft_run(SoftTask task, uint32_t fpcr, uint32_t *fpsr, IrVector n, IrVector m, IrVector addend);

Fallback fallback_for(IrFloats floats, FloatOp op, FloatOperands in);
IrValue fallback_always(Fallback fallback);
/* These yield `usual`, unless they fall back. It may be an integer, for a task with one lane. */
IrValue fallback_if(Fallback fallback, IrTrigger trigger, IrValue tested, IrValue usual);
/* Where a lane of the mask is all ones. Unless it is a scalar, it must be zero above the width. */
IrValue fallback_if_any(Fallback fallback, IrFloats floats, IrValue mask, IrValue usual);
IrValue fallback_if_nan(Fallback fallback, IrFloats floats, IrValue usual);
/*
 * Arm detects tininess before rounding and the host after, which differs only where the result is the least normal
 * number. This falls back there too.
 */
IrValue fallback_if_nan_or_least(Fallback fallback, IrFloats floats, IrValue usual);

IrValue float_magnitude(IrFloats floats, IrValue n);
/* Masks of the lanes whose magnitude is above these bits, NaNs included; or is at most these bits, but not zero. */
IrValue float_is_above(IrFloats floats, IrValue n, uint64_t bits);
IrValue float_is_small(IrFloats floats, IrValue n, uint64_t bits);
/* The operand as FPUnpack() leaves it, for an operation whose result cannot be denormal unless the operand is. */
IrValue float_flushed(FloatLanes lanes, IrValue n);
