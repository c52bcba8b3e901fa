#include "tcg-lite/build.h"

#include "tcg-lite/fold.h"

#include <string.h>

static void forget_variables(IrRegion *ir)
{
    memset(ir->held, 0, sizeof ir->held);
}

void ir_begin_region(IrRegion *ir, IrHostFeatures host, const IrGuard *guard)
{
    ir->block_count = ir->edge_count = ir->origin_count = ir->vector_count = ir->origin_repeats = 0;
    ir->host = host;
    ir->guard = guard;
    ir->insts[IR_NONE] = (IrInst){ .op = IR_OP_nop };
    ir->inst_count = 1;
}

void ir_begin_block(IrRegion *ir, uint64_t address, float weight)
{
    assert(ir->block_count < IR_MAX_BLOCKS);
    ir->current_block = ir->block_count++;
    ir->blocks[ir->current_block] = (IrBlock){ .first = ir->inst_count, .address = address, .weight = weight };
    ir->origin_start = ir->inst_count;
    forget_variables(ir);
}

void ir_begin_origin(IrRegion *ir, uint64_t address)
{
    assert(ir->origin_count < IR_MAX_ORIGINS);
    ir->origins[ir->origin_count++] = address;
    ir->origin_start = ir->inst_count;
}

void ir_discard_origin(IrRegion *ir)
{
    ir->inst_count = ir->origin_start;
    forget_variables(ir);
}

bool ir_has_room(const IrRegion *ir)
{
    enum {
        RUN = 20,
        ENDS = 8 * IR_MAX_BLOCKS
    }; /* A client may add a short run of origins without asking again. */

    return ir->inst_count + (4 + ir->origin_repeats) * IR_ORIGIN_INSTS + ENDS < IR_MAX_INSTS &&
           ir->origin_count + RUN + IR_MAX_BLOCKS < IR_MAX_ORIGINS &&
           ir->edge_count + 4 * RUN + ir->origin_repeats * IR_REPEAT_EDGES + IR_MAX_BLOCKS < IR_MAX_EDGES &&
           ir->vector_count + IR_ORIGIN_INSTS + ir->origin_repeats * IR_REPEAT_VECTORS < IR_MAX_VECTORS;
}

IrValue ir_vconst(IrRegion *ir, IrVector value)
{
    assert(ir->vector_count < IR_MAX_VECTORS);
    IrVector *kept = &ir->vectors[ir->vector_count++];
    *kept = value;
    return ir_emit(ir, (IrInst){ .op = IR_OP_vconst, .type = IR_V128, .vector = kept });
}

static IrType type_of_size(IrSize size)
{
    return size == IR_SIZE_128 ? IR_V128 : size == IR_SIZE_64 ? IR_I64 : IR_I32;
}

IrValue ir_load_field(IrRegion *ir, IrSize size, size_t offset)
{
    return ir_emit(ir, (IrInst){ .op = IR_OP_load_field, .type = type_of_size(size), .aux = size, .imm = offset });
}

void ir_store_field(IrRegion *ir, IrSize size, size_t offset, IrValue value)
{
    IrType type = ir->insts[value].type;
    ir_emit(ir, (IrInst){ .op = IR_OP_store_field, .type = type, .aux = size, .args = { value }, .imm = offset });
}

void ir_add_field(IrRegion *ir, IrSize size, size_t offset, IrValue value)
{
    ir_emit(ir, (IrInst){
                    .op = IR_OP_add_field, .type = type_of_size(size), .aux = size, .args = { value }, .imm = offset });
}

void ir_or_field(IrRegion *ir, IrSize size, size_t offset, IrValue value)
{
    ir_emit(ir, (IrInst){
                    .op = IR_OP_or_field, .type = type_of_size(size), .aux = size, .args = { value }, .imm = offset });
}

void ir_snapshot(IrRegion *ir, size_t offset, uint32_t always, IrValue whole)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_snapshot, .args = { whole }, .snapshot = { offset, always } });
}

void ir_vsnapshot(IrRegion *ir, size_t offset, IrValue unless)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_vsnapshot, .args = { unless }, .imm = offset + offsetof(IrRegisters, vector) });
}

IrValue ir_to_vector(IrRegion *ir, IrType from, IrValue integer)
{
    if (ir_is_const(ir, integer))
        return ir_vconst(ir, (IrVector){ .u64 = { ir_truncate(from, ir->insts[integer].imm) } });
    IrSize size = from == IR_I32 ? IR_SIZE_32 : IR_SIZE_64;
    return ir_emit(ir, (IrInst){ .op = IR_OP_to_vector, .type = IR_V128, .aux = size, .args = { integer } });
}

IrValue ir_from_vector(IrRegion *ir, IrType to, IrValue vector)
{
    const IrInst *source = &ir->insts[vector];

    if (source->op == IR_OP_vconst)
        return ir_const(ir, ir_truncate(to, source->vector->u64[0]));
    return ir_emit(ir, (IrInst){ .op = IR_OP_from_vector, .type = to, .args = { vector } });
}

/* Adding a constant sets the flags as subtracting its negative does, which hosts compare with more cheaply. */
static bool negate_addend(IrRegion *ir, IrType type, IrValue *addend)
{
    if (!ir_is_const(ir, *addend) || ir_truncate(type, ir->insts[*addend].imm << 1) == 0)
        return false;
    *addend = ir_unary(ir, IR_OP_neg, type, *addend);
    return true;
}

IrValue ir_with_flags(IrRegion *ir, IrOp op, IrType type, IrValue a, IrValue b)
{
    if (op == IR_OP_adds && negate_addend(ir, type, &b))
        op = IR_OP_subs;
    if (type == IR_I32) {
        a = ir_low_half(ir, a);
        b = ir_low_half(ir, b);
    }
    return ir_emit(ir, (IrInst){ .op = op, .type = type, .args = { a, b } });
}

void ir_compare_if(IrRegion *ir, IrOp op, IrType type, IrCondition condition, IrValue a, IrValue b, unsigned otherwise)
{
    if (op == IR_OP_adds_if && negate_addend(ir, type, &b))
        op = IR_OP_subs_if;
    if (condition == IR_ALWAYS)
        ir_with_flags(ir, op == IR_OP_adds_if ? IR_OP_adds : IR_OP_subs, type, a, b);
    else if (condition == IR_NEVER)
        ir_set_flags(ir, ir_const(ir, otherwise));
    else
        ir_emit(ir, (IrInst){ .op = op, .type = type, .aux = condition, .args = { a, b }, .imm = otherwise });
}

void ir_fcmp(IrRegion *ir, IrSize size, bool signals, IrValue a, IrValue b)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_fcmp, .aux = size, .args = { a, b }, .imm = signals });
}

IrValue ir_get_flags(IrRegion *ir)
{
    return ir_emit(ir, (IrInst){ .op = IR_OP_get_flags, .type = IR_I32 });
}

void ir_set_flags(IrRegion *ir, IrValue flag_bits)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_set_flags, .args = { flag_bits } });
}

IrValue ir_test(IrRegion *ir, IrCondition condition)
{
    if (condition >= IR_ALWAYS)
        return ir_const(ir, condition == IR_ALWAYS);
    return ir_emit(ir, (IrInst){ .op = IR_OP_test, .type = IR_I32, .aux = condition });
}

IrValue ir_select(IrRegion *ir, IrType type, IrCondition condition, IrValue if_true, IrValue if_false)
{
    if (condition >= IR_ALWAYS || if_true == if_false) {
        IrValue chosen = condition == IR_NEVER ? if_false : if_true;
        return type == IR_I32 ? ir_extend(ir, type, IR_SIZE_32, false, chosen) : chosen;
    }
    return ir_emit(ir, (IrInst){ .op = IR_OP_select, .type = type, .aux = condition, .args = { if_true, if_false } });
}

static IrValue with_address(IrRegion *ir, IrValue access, IrValue address)
{
    ir_match_address(ir, address, &ir->insts[access]);
    return access;
}

IrValue ir_load(IrRegion *ir, IrType type, IrSize size, bool is_signed, IrValue address)
{
    IrAccess access = { .size = size, .is_signed = is_signed && type != IR_V128 && 8U << size < ir_type_bits(type) };
    return with_address(ir, ir_emit(ir, (IrInst){ .op = IR_OP_load, .type = type, .access = access }), address);
}

void ir_store(IrRegion *ir, IrSize size, IrValue address, IrValue value)
{
    IrInst store = { .op = IR_OP_store, .type = ir->insts[value].type, .args[2] = value, .access.size = size };
    with_address(ir, ir_emit(ir, store), address);
}

IrValue ir_atomic(IrRegion *ir, IrAtomic kind, IrSize size, IrValue address, IrValue value, IrValue expected)
{
    IrInst atomic = { .op = IR_OP_atomic,
                      .type = type_of_size(size),
                      .aux = kind,
                      .args = { [2] = value, expected },
                      .access.size = size };
    return with_address(ir, ir_emit(ir, atomic), address);
}

void ir_prefetch(IrRegion *ir, bool to_write, IrValue address)
{
    with_address(ir, ir_emit(ir, (IrInst){ .op = IR_OP_prefetch, .aux = to_write }), address);
}

void ir_safepoint(IrRegion *ir)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_safepoint });
}

void ir_fence(IrRegion *ir)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_fence });
}

static IrInst helper_call(IrOp op, const IrHelper *helper, IrArguments arguments)
{
    IrInst call = { .op = op, .type = helper->result, .helper = helper };
    memcpy(call.args, arguments.values, sizeof arguments.values);
    return call;
}

IrValue ir_helper(IrRegion *ir, const IrHelper *helper, IrArguments arguments)
{
    return ir_emit(ir, helper_call(IR_OP_helper, helper, arguments));
}

IrValue ir_helper_if(IrRegion *ir, IrTrigger trigger, IrValue tested, IrValue usual, const IrHelper *helper,
                     IrArguments arguments)
{
    IrInst call = helper_call(IR_OP_helper_if, helper, arguments);
    call.aux = trigger;
    call.args[IR_ARG_TESTED] = tested;
    call.args[IR_ARG_USUAL] = usual;
    return ir_emit(ir, call);
}

__attribute__((always_inline)) static inline void emit_control(IrRegion *ir, IrInst inst, const IrEdge *edge)
{
    if (edge) {
        assert(ir->edge_count < IR_MAX_EDGES);
        inst.edge = ir->edge_count++;
        ir->edges[inst.edge] = *edge;
    }
    ir_emit(ir, inst);
    ir->blocks[ir->current_block].end = ir->inst_count;
}

void ir_branch(IrRegion *ir, IrCondition condition, IrEdge edge)
{
    if (condition == IR_ALWAYS)
        ir_branch_bits(ir, IR_EQ, ir_const(ir, 0), 1, edge);
    else if (condition != IR_NEVER)
        emit_control(ir, (IrInst){ .op = IR_OP_branch, .aux = condition }, &edge);
}

void ir_branch_bits(IrRegion *ir, IrCondition condition, IrValue value, uint64_t mask, IrEdge edge)
{
    if (ir_is_const(ir, value) && ((ir->insts[value].imm & mask) == 0) != (condition == IR_EQ))
        return;
    emit_control(ir, (IrInst){ .op = IR_OP_branch_bits, .aux = condition, .args = { value }, .imm = mask }, &edge);
}

void ir_spend(IrRegion *ir, size_t offset, IrValue amount, IrEdge edge)
{
    emit_control(ir, (IrInst){ .op = IR_OP_spend, .args = { amount }, .imm = offset }, &edge);
}

void ir_jump(IrRegion *ir, IrEdge edge)
{
    emit_control(ir, (IrInst){ .op = IR_OP_jump }, &edge);
}

void ir_call(IrRegion *ir, IrEdge edge, uint64_t return_address)
{
    emit_control(ir, (IrInst){ .op = IR_OP_call, .imm = return_address }, &edge);
    forget_variables(ir);
}

void ir_call_indirect(IrRegion *ir, IrValue address, uint64_t return_address)
{
    emit_control(ir, (IrInst){ .op = IR_OP_call_indirect, .args = { address }, .imm = return_address }, NULL);
    forget_variables(ir);
}

void ir_jump_indirect(IrRegion *ir, IrValue address)
{
    emit_control(ir, (IrInst){ .op = IR_OP_jump_indirect, .args = { address } }, NULL);
}

void ir_return(IrRegion *ir, IrValue address)
{
    emit_control(ir, (IrInst){ .op = IR_OP_return, .args = { address } }, NULL);
}

void ir_count(IrRegion *ir, uint32_t *counter)
{
    ir_emit(ir, (IrInst){ .op = IR_OP_count, .counter = counter });
}

void ir_count_down(IrRegion *ir, int32_t *counter, IrEdge edge)
{
    emit_control(ir, (IrInst){ .op = IR_OP_count_down, .counter = counter }, &edge);
}
