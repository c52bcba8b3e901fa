/* Builds IR. Constants are folded, variables forwarded and addresses matched as instructions arrive. */
#pragma once

#include "tcg-lite/ir.h"

#include <assert.h>

/* Empties the region. `guard` may be NULL. */
void ir_begin_region(IrRegion *ir, IrHostFeatures host, const IrGuard *guard);
/* Blocks are numbered in the order in which they are begun; edges may name later ones. */
void ir_begin_block(IrRegion *ir, uint64_t address, float weight);
void ir_begin_origin(IrRegion *ir, uint64_t address);
/* Takes back everything emitted since ir_begin_origin(). */
void ir_discard_origin(IrRegion *ir);
/* Whether another origin, and an end for every block, are sure to fit. */
bool ir_has_room(const IrRegion *ir);

/* Appends an instruction as it is. Inline, it is built in place; a copy would stall on its narrow fields. */
__attribute__((always_inline)) static inline IrValue ir_emit(IrRegion *ir, IrInst inst)
{
    unsigned position = ir->inst_count++;
    IrInst *kept = &ir->insts[position];

    assert(position < IR_MAX_INSTS);
    *kept = (IrInst){ .op = inst.op,
                      .type = inst.type,
                      .aux = inst.aux,
                      .origin = ir->origin_count - 1,
                      .edge = inst.edge,
                      .imm = inst.imm };
#pragma GCC unroll 6
    for (unsigned i = 0; i < IR_MAX_ARGS; i++)
        kept->args[i] = inst.args[i];
    return position;
}

static inline IrValue ir_const(IrRegion *ir, uint64_t value)
{
    return ir_emit(ir, (IrInst){ .op = IR_OP_const, .type = IR_I64, .imm = value });
}

/*
 * An address that lies at a fixed distance from the current origin, as a return address does. Code that takes every
 * such value from here can be moved with its source; see x86/image.h.
 */
static inline IrValue ir_address(IrRegion *ir, uint64_t address)
{
    IrOp op = ir_source_may_move(ir->origins[ir->origin_count - 1]) ? IR_OP_address : IR_OP_const;
    return ir_emit(ir, (IrInst){ .op = op, .type = IR_I64, .imm = address });
}

IrValue ir_vconst(IrRegion *ir, IrVector value);

static inline IrType ir_variable_type(unsigned variable)
{
    return variable < IR_FIRST_VECTOR ? IR_I64 : IR_V128;
}

static inline IrValue ir_get(IrRegion *ir, unsigned variable)
{
    if (!ir->held[variable])
        ir->held[variable] =
            ir_emit(ir, (IrInst){ .op = IR_OP_get, .type = ir_variable_type(variable), .aux = variable });
    return ir->held[variable];
}

static inline void ir_set(IrRegion *ir, unsigned variable, IrValue value)
{
    if (ir->held[variable] != value)
        ir_emit(ir,
                (IrInst){ .op = IR_OP_set, .type = ir_variable_type(variable), .aux = variable, .args = { value } });
    ir->held[variable] = value;
}

/* A field of the client's state, zero-extended. IR_SIZE_128 makes a vector. */
IrValue ir_load_field(IrRegion *ir, IrSize size, size_t offset);
void ir_store_field(IrRegion *ir, IrSize size, size_t offset, IrValue value);
/* These change one of 32 or 64 bits in place. */
void ir_add_field(IrRegion *ir, IrSize size, size_t offset, IrValue value);
void ir_or_field(IrRegion *ir, IrSize size, size_t offset, IrValue value);

/*
 * Copies the flags and the integer variables in the set `always` to a field of type IrRegisters. It copies the others
 * too if the low half of `whole` is not zero, which should be the rarer case.
 */
void ir_snapshot(IrRegion *ir, size_t offset, uint32_t always, IrValue whole);
/* Copies the vector variables there, if the low half of `unless` is zero. */
void ir_vsnapshot(IrRegion *ir, size_t offset, IrValue unless);

/* Any IR_ARITHMETIC operation. `b` is IR_NONE for those with one operand. */
IrValue ir_arithmetic(IrRegion *ir, IrOp op, IrType type, IrValue a, IrValue b);

/* ir_add(ir, type, a, b), and ir_add_imm(ir, type, a, constant), and likewise. */
#define IR_BINARY(name)                                                                     \
    static inline IrValue ir_##name(IrRegion *ir, IrType type, IrValue a, IrValue b)        \
    {                                                                                       \
        return ir_arithmetic(ir, IR_OP_##name, type, a, b);                                 \
    }                                                                                       \
    static inline IrValue ir_##name##_imm(IrRegion *ir, IrType type, IrValue a, uint64_t b) \
    {                                                                                       \
        return ir_arithmetic(ir, IR_OP_##name, type, a, ir_const(ir, b));                   \
    }
IR_BINARY(add)
IR_BINARY(sub)
IR_BINARY(mul)
IR_BINARY(and)
IR_BINARY(or)
IR_BINARY(xor)
IR_BINARY(andn)
IR_BINARY(shl)
IR_BINARY(shr)
IR_BINARY(sar)
IR_BINARY(ror)
#undef IR_BINARY

static inline IrValue ir_unary(IrRegion *ir, IrOp op, IrType type, IrValue a)
{
    return ir_arithmetic(ir, op, type, a, IR_NONE);
}

/* The low `size` of a, extended to `type`. */
IrValue ir_extend(IrRegion *ir, IrType type, IrSize size, bool is_signed, IrValue a);

IrValue ir_to_vector(IrRegion *ir, IrType from, IrValue integer);
IrValue ir_from_vector(IrRegion *ir, IrType to, IrValue vector);

/* adds, subs, ands, adc or adcs. To compare, ignore the result. */
IrValue ir_with_flags(IrRegion *ir, IrOp op, IrType type, IrValue a, IrValue b);
/* adds_if or subs_if: the flags of the operation if the condition holds, else `otherwise`. */
void ir_compare_if(IrRegion *ir, IrOp op, IrType type, IrCondition condition, IrValue a, IrValue b, unsigned otherwise);
/*
 * Compares the low floats (IR_SIZE_32) or doubles of two vectors. The flags become N for less, ZC for equal, C for
 * greater and CV for unordered. Raises the host's invalid flag on a signalling NaN, or if `signals` on any.
 */
void ir_fcmp(IrRegion *ir, IrSize size, bool signals, IrValue a, IrValue b);
IrValue ir_get_flags(IrRegion *ir);
/* From the low four bits. */
void ir_set_flags(IrRegion *ir, IrValue flag_bits);
IrValue ir_test(IrRegion *ir, IrCondition condition);
IrValue ir_select(IrRegion *ir, IrType type, IrCondition condition, IrValue if_true, IrValue if_false);

/*
 * Memory, at the host's addresses and with the ordering of x86. An aligned access of up to 64 bits is never split,
 * and none is dropped or moved. A vector may be of any size, and its other bytes load as zero. Additions and
 * shifts of the current origin that make up the address become part of the access.
 */
IrValue ir_load(IrRegion *ir, IrType type, IrSize size, bool is_signed, IrValue address);
void ir_store(IrRegion *ir, IrSize size, IrValue address, IrValue value);
/* Yields the old value, zero-extended. `expected` is IR_NONE unless the kind is IR_ATOMIC_CAS. */
IrValue ir_atomic(IrRegion *ir, IrAtomic kind, IrSize size, IrValue address, IrValue value, IrValue expected);
/* Does nothing, but the code can be interrupted here as it can at an access. It must come first in its origin. */
void ir_safepoint(IrRegion *ir);
/* A hint, which never faults. */
void ir_prefetch(IrRegion *ir, bool to_write, IrValue address);
void ir_fence(IrRegion *ir);

typedef struct IrArguments {
    IrValue values[IR_HELPER_ARGS];
} IrArguments;
#define IR_ARGUMENTS(...) ((IrArguments){ { __VA_ARGS__ } })

IrValue ir_helper(IrRegion *ir, const IrHelper *helper, IrArguments arguments);
/* Yields `usual`, unless `tested` meets the trigger: then it calls the helper, out of line, and yields its result. */
IrValue ir_helper_if(IrRegion *ir, IrTrigger trigger, IrValue tested, IrValue usual, const IrHelper *helper,
                     IrArguments arguments);

static inline IrEdge ir_to_caller(unsigned reason, uint64_t address)
{
    return (IrEdge){ .kind = IR_TO_CALLER, .reason = reason, .address = address };
}

static inline IrEdge ir_to_address(uint64_t address)
{
    return (IrEdge){ .kind = IR_TO_ADDRESS, .address = address };
}

void ir_branch(IrRegion *ir, IrCondition condition, IrEdge edge);
/* Branches if `value & mask` is zero (IR_EQ) or is not (IR_NE). The flags are left alone. */
void ir_branch_bits(IrRegion *ir, IrCondition condition, IrValue value, uint64_t mask, IrEdge edge);
/* Subtracts from a signed field of 32 bits, and branches if that leaves it below zero. */
void ir_spend(IrRegion *ir, size_t offset, IrValue amount, IrEdge edge);
void ir_jump(IrRegion *ir, IrEdge edge);
/*
 * A jump that predicts a return to `return_address`. It must be followed by just an ir_jump() to that address,
 * which a matching return may take as a short cut.
 */
void ir_call(IrRegion *ir, IrEdge edge, uint64_t return_address);
void ir_call_indirect(IrRegion *ir, IrValue address, uint64_t return_address);
void ir_jump_indirect(IrRegion *ir, IrValue address);
void ir_return(IrRegion *ir, IrValue address);

/* Counters for profiling. They are not atomic. ir_count_down() branches when its counter goes below zero. */
void ir_count(IrRegion *ir, uint32_t *counter);
void ir_count_down(IrRegion *ir, int32_t *counter, IrEdge edge);
