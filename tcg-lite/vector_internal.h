/* What the files behind vector.h share. */
#pragma once

#include "tcg-lite/vector.h"

/* Reusing a value from further back would tie up a register for longer than it is worth. */
enum {
    IR_VECTOR_REACH = 48
};

static inline bool ir_is_within_reach(const IrRegion *ir, IrValue value)
{
    return ir->inst_count - value <= IR_VECTOR_REACH;
}

/* The value of a vector constant, or NULL. */
static inline const IrVector *ir_vector_constant(const IrRegion *ir, IrValue value)
{
    return value != IR_NONE && ir->insts[value].op == IR_OP_vconst ? ir->insts[value].vector : NULL;
}

static inline bool ir_vectors_equal(const IrVector *a, const IrVector *b)
{
    return a->u64[0] == b->u64[0] && a->u64[1] == b->u64[1];
}

IrVector ir_splat(IrSize lane, uint64_t value);
IrVector ir_eval_crypto(const IrInst *inst, const IrVector operands[IR_MAX_ARGS]);

/* Emits an operation, as a helper's call if the host lacks it, unless the same one is within reach. */
IrValue ir_emit_vector(IrRegion *ir, IrInst inst);
/* Each of these builds something equal to the instruction, or returns IR_NONE. */
IrValue ir_simplify_move(IrRegion *ir, const IrInst *inst);
IrValue ir_expand_vector(IrRegion *ir, const IrInst *inst);
