/* Builds the operations of ops_float.def, and controls the floating-point environment in which they run. */
#pragma once

#include "tcg-lite/vector.h"

typedef enum IrRounding {
    IR_ROUND_NEAREST,
    IR_ROUND_DOWN,
    IR_ROUND_UP,
    IR_ROUND_TO_ZERO,
    IR_ROUND_CURRENT, /* For fround: that of the environment. */
} IrRounding;

enum {
    IR_FLOAT_INVALID = 1 << 0,
    IR_FLOAT_DIVIDE_BY_ZERO = 1 << 1,
    IR_FLOAT_OVERFLOW = 1 << 2,
    IR_FLOAT_UNDERFLOW = 1 << 3,
    IR_FLOAT_INEXACT = 1 << 4,
    IR_FLOAT_EXCEPTIONS = (1 << 5) - 1,
};

/* The calling thread's rounding mode and sticky exception flags. They are shared with its C code. */
unsigned ir_float_exceptions(void);
void ir_float_set_exceptions(unsigned exceptions);
void ir_float_set_rounding(IrRounding rounding);

/* What imm holds. */
typedef enum IrFloatOption {
    IR_FLOAT_WIDTH_MASK = 7,
    IR_FLOAT_NEGATE_PRODUCT = 1 << 3, /* fmadd */
    IR_FLOAT_NEGATE_ADDEND = 1 << 4,
    IR_FLOAT_WIDE_INTEGER = 1 << 5,  /* ffrom_int: the operand has 64 bits. */
    IR_FLOAT_NEVER_INEXACT = 1 << 6, /* fround */
    IR_FLOAT_ROUNDING_SHIFT = 7,     /* fround: an IrRounding lies above this many bits. */
} IrFloatOption;

static inline bool ir_is_float_op(IrOp op)
{
    return op > IR_OP_first_float && op < IR_OP_first_vector;
}

static inline IrSize ir_float_width(const IrInst *inst)
{
    return inst->imm & IR_FLOAT_WIDTH_MASK;
}

/* The value of any operation of ops_float.def, with its exceptions. Integer operands and results are in u64[0]. */
IrVector ir_eval_float(const IrInst *inst, const IrVector operands[IR_MAX_ARGS]);

/* From the back end. A host may lack fmadd and feq_unordered, and does no more with 16-bit lanes than convert them. */
bool ir_host_has_float_op(const IrRegion *ir, IrOp op, IrSize lane);

/* The lanes that fill the low `width` of a vector. Operands may hold anything above it, and results are zero there. */
typedef struct IrFloats {
    IrRegion *ir;
    IrSize size;
    IrSize width;
} IrFloats;

static inline bool ir_is_scalar(IrFloats floats)
{
    return floats.width == floats.size;
}

/* The same number of lanes, each twice the size. */
static inline IrFloats ir_floats_widened(IrFloats floats)
{
    return (IrFloats){ floats.ir, floats.size + 1, floats.width + 1 };
}

/* A constant with these bits in each lane. */
IrValue ir_fsplat(IrFloats floats, uint64_t bits);

/* Arithmetic and comparisons. `b` is IR_NONE for fsqrt. */
IrValue ir_fop(IrFloats floats, IrOp op, IrValue a, IrValue b);
/* Only if the host has it. */
IrValue ir_fmadd(IrFloats floats, unsigned negations, IrValue a, IrValue b, IrValue c);
IrValue ir_fround(IrFloats floats, IrRounding rounding, bool raises_inexact, IrValue a);
IrValue ir_fblend(IrFloats floats, IrValue signs, IrValue if_negative, IrValue otherwise);

/* `narrow` describes the operand of the first and the result of the second. */
IrValue ir_fwiden(IrFloats narrow, IrValue a);
IrValue ir_fnarrow(IrFloats narrow, IrValue a);

IrValue ir_fto_int(IrFloats scalar, IrType to, IrValue a);
IrValue ir_ffrom_int(IrFloats scalar, IrType from, IrValue integer);
IrValue ir_fto_ints(IrFloats floats, IrValue a);
IrValue ir_ffrom_ints(IrFloats floats, IrValue a);
