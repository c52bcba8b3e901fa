#include "tcg-lite/interpret.h"

#include "tcg-lite/flags.h"
#include "tcg-lite/float.h"
#include "tcg-lite/vector.h"

#include <ffi.h>
#include <float.h>
#include <glib.h>
#include <math.h>
#include <stdatomic.h>
#include <string.h>

static IrVector integer(uint64_t value)
{
    return (IrVector){ .u64 = { value } };
}

static IrVector call_helper(IrState *state, const IrHelper *helper, IrVector arguments[IR_HELPER_ARGS])
{
    ffi_type *halves[] = { &ffi_type_uint64, &ffi_type_uint64, NULL };
    ffi_type vector = { .type = FFI_TYPE_STRUCT, .elements = halves };
    ffi_type *const types[] = { &ffi_type_void, &ffi_type_uint32, &ffi_type_uint64, &vector };
    ffi_type *parameters[1 + IR_HELPER_ARGS] = { &ffi_type_pointer };
    void *values[1 + IR_HELPER_ARGS] = { &state };
    unsigned count = 1;
    IrVector result = { 0 };
    ffi_cif signature;

    for (; count <= IR_HELPER_ARGS && helper->parameters[count - 1] != IR_VOID; count++) {
        parameters[count] = types[helper->parameters[count - 1]];
        values[count] = &arguments[count - 1];
    }
    if (ffi_prep_cif(&signature, FFI_DEFAULT_ABI, count, types[helper->result], parameters) != FFI_OK)
        g_error("libffi cannot call %s", helper->name);
    ffi_call(&signature, helper->function, &result, values);
    return result;
}

static IrVector keep_low(IrVector value, IrSize size)
{
    IrVector low = { 0 };
    memcpy(&low, &value, 1U << size);
    return low;
}

/* Expands STATEMENT with `cell` pointing at an integer of the access's size. */
#define WITH_CELL(size, address, STATEMENT)                  \
    do {                                                     \
        if ((size) == IR_SIZE_8) {                           \
            volatile uint8_t *cell = (uint8_t *)(address);   \
            STATEMENT;                                       \
        } else if ((size) == IR_SIZE_16) {                   \
            volatile uint16_t *cell = (uint16_t *)(address); \
            STATEMENT;                                       \
        } else if ((size) == IR_SIZE_32) {                   \
            volatile uint32_t *cell = (uint32_t *)(address); \
            STATEMENT;                                       \
        } else {                                             \
            volatile uint64_t *cell = (uint64_t *)(address); \
            STATEMENT;                                       \
        }                                                    \
    } while (0)

__attribute__((no_sanitize("alignment"))) static IrVector read_memory(uint64_t address, IrSize size)
{
    IrVector value = { 0 };

    if (size == IR_SIZE_128)
        memcpy(&value, (void *)address, sizeof value);
    else
        WITH_CELL(size, address, value.u64[0] = *cell);
    return value;
}

__attribute__((no_sanitize("alignment"))) static void write_memory(uint64_t address, IrSize size, IrVector value)
{
    if (size == IR_SIZE_128)
        memcpy((void *)address, &value, sizeof value);
    else
        WITH_CELL(size, address, *cell = value.u64[0]);
}

static uint64_t update_memory(uint64_t address, IrSize size, IrAtomic kind, uint64_t value, uint64_t expected)
{
    expected = keep_low(integer(expected), size).u64[0];
    for (;;) {
        uint64_t old = read_memory(address, size).u64[0];
        const uint64_t results[] = {
            [IR_ATOMIC_SWAP] = value,      [IR_ATOMIC_ADD] = old + value,
            [IR_ATOMIC_AND] = old & value, [IR_ATOMIC_OR] = old | value,
            [IR_ATOMIC_XOR] = old ^ value, [IR_ATOMIC_CAS] = old == expected ? value : old,
        };
        bool stored = false;
        WITH_CELL(size, address, stored = __sync_bool_compare_and_swap(cell, old, results[kind]));
        if (stored)
            return old;
    }
}

static uint64_t sum(const IrInst *inst, const IrVector in[IR_MAX_ARGS])
{
    return in[0].u64[0] + (in[1].u64[0] << inst->access.scale) + inst->access.offset;
}

static IrVector access_memory(IrState *state, const IrGuard *guard, const IrInst *inst, const IrVector in[IR_MAX_ARGS])
{
    uint64_t address = sum(inst, in);
    IrSize size = inst->access.size;
    bool is_vector = inst->type == IR_V128;
    IrVector arguments[] = { integer(address), integer(size), in[2], in[3] };

    if (inst->op == IR_OP_atomic) {
        arguments[1].u64[0] |= inst->aux << 8;
        return guard ? keep_low(call_helper(state, guard->atomic, arguments), size)
                     : integer(update_memory(address, size, inst->aux, in[2].u64[0], in[3].u64[0]));
    }
    if (inst->op == IR_OP_store) {
        if (guard)
            call_helper(state, is_vector ? guard->store_vector : guard->store, arguments);
        else
            write_memory(address, size, in[2]);
        return integer(0);
    }
    IrVector value = guard ? keep_low(call_helper(state, is_vector ? guard->load_vector : guard->load, arguments), size)
                           : read_memory(address, size);
    return inst->access.is_signed ? integer(ir_signed_lane(&value, size, 0)) : value;
}

static float as_float(IrVector value)
{
    float number;
    memcpy(&number, &value, sizeof number);
    return number;
}

static double as_double(IrVector value)
{
    double number;
    memcpy(&number, &value, sizeof number);
    return number;
}

static bool is_triggered(IrTrigger trigger, IrVector tested)
{
    switch (trigger) {
    case IR_IF_NONZERO:
        return tested.u64[0] || tested.u64[1];
    case IR_IF_ZERO:
        return !tested.u64[0] && !tested.u64[1];
    case IR_IF_ODD:
        return tested.u64[0] & 1;
    case IR_IF_ANY_SIGN:
        return (tested.u64[0] | tested.u64[1]) & UINT64_MAX / UINT8_MAX << 7;
    case IR_IF_LEAST32:
        return tested.s32[0] == INT32_MIN;
    case IR_IF_LEAST64:
        return tested.s64[0] == INT64_MIN;
    case IR_IF_NAN32:
        return isnan(as_float(tested));
    case IR_IF_NAN64:
        return isnan(as_double(tested));
    case IR_IF_NAN_OR_MIN32:
        return !islessgreater(as_float(tested), FLT_MIN);
    case IR_IF_NAN_OR_MIN64:
        return !islessgreater(as_double(tested), DBL_MIN);
    }
    g_assert_not_reached();
}

static unsigned compare_floats(const IrInst *inst, IrVector first, IrVector second)
{
    /* Widening is exact, and raises what a quiet comparison would. */
    volatile double a = inst->aux == IR_SIZE_32 ? as_float(first) : as_double(first);
    volatile double b = inst->aux == IR_SIZE_32 ? as_float(second) : as_double(second);
    volatile bool less = inst->imm ? a < b : isless(a, b);

    return ir_flags_of_float(isunordered(a, b), less, a == b);
}

static uint64_t add(IrState *state, const IrInst *inst, uint64_t a, uint64_t b, bool carry)
{
    if (ir_op_info[inst->op].traits & IR_WRITES_FLAGS)
        state->registers.flags = ir_flags_from_value(ir_flags_of_sum(inst->type == IR_I64, a, b, carry));
    return a + b + carry;
}

static IrVector evaluate_with_flags(IrState *state, const IrInst *inst, const IrVector in[IR_MAX_ARGS])
{
    IrFlags *flags = &state->registers.flags;
    unsigned flag_bits = ir_flags_value(flags);
    uint64_t a = in[0].u64[0], b = in[1].u64[0];

    if ((inst->op == IR_OP_adds_if || inst->op == IR_OP_subs_if) && !ir_condition_holds(inst->aux, flag_bits)) {
        *flags = ir_flags_from_value(inst->imm);
        return integer(0);
    }
    switch (inst->op) {
    case IR_OP_adds:
    case IR_OP_adds_if:
        return integer(add(state, inst, a, b, false));
    case IR_OP_subs:
    case IR_OP_subs_if:
        return integer(add(state, inst, a, ~b, true));
    case IR_OP_ands:
        return integer(add(state, inst, a & b, 0, false));
    case IR_OP_adc:
    case IR_OP_adcs:
        return integer(add(state, inst, a, b, flag_bits & IR_FLAG_C));
    case IR_OP_fcmp:
        *flags = ir_flags_from_value(compare_floats(inst, in[0], in[1]));
        return integer(0);
    case IR_OP_set_flags:
        *flags = ir_flags_from_value(a);
        return integer(0);
    case IR_OP_get_flags:
        return integer(flag_bits);
    case IR_OP_test:
        return integer(ir_condition_holds(inst->aux, flag_bits));
    case IR_OP_select:
        return in[!ir_condition_holds(inst->aux, flag_bits)];
    default:
        g_assert_not_reached();
    }
}

static IrVector evaluate_by_kind(IrState *state, const IrRegion *ir, const IrInst *inst, const IrVector in[IR_MAX_ARGS])
{
    const IrOpInfo *info = &ir_op_info[inst->op];

    if (info->is_arithmetic)
        return integer(ir_eval(inst->op, inst->type, in[0].u64[0], in[1].u64[0]));
    if (inst->op > IR_OP_first_vector)
        return ir_eval_vector(inst, in);
    if (inst->op > IR_OP_first_float)
        return ir_eval_float(inst, in);
    if (inst->op == IR_OP_safepoint)
        return (IrVector){ 0 };
    return info->traits & IR_ACCESS ? access_memory(state, ir->guard, inst, in) : evaluate_with_flags(state, inst, in);
}

static void update_field(void *field, const IrInst *inst, uint64_t operand)
{
    uint64_t value = 0;

    memcpy(&value, field, 1U << inst->aux);
    value = inst->op == IR_OP_add_field ? value + operand : value | operand;
    memcpy(field, &value, 1U << inst->aux);
}

static void take_snapshot(IrState *state, const IrInst *inst, bool is_whole)
{
    IrRegisters *copy = (IrRegisters *)((uint8_t *)state + inst->snapshot.offset);

    for (unsigned variable = 0; variable < IR_CLASS_VARIABLES; variable++)
        if (is_whole || inst->snapshot.always >> variable & 1)
            copy->integer[variable] = state->registers.integer[variable];
    copy->flags = state->registers.flags;
}

static IrVector evaluate(IrState *state, const IrRegion *ir, const IrInst *inst, IrVector in[IR_MAX_ARGS])
{
    IrRegisters *registers = &state->registers;
    unsigned number = inst->aux % IR_CLASS_VARIABLES;
    IrVector result = { 0 };

    switch (inst->op) {
    case IR_OP_const:
    case IR_OP_address:
        return integer(inst->imm);
    case IR_OP_vconst:
        return *inst->vector;
    case IR_OP_get:
        return inst->type == IR_V128 ? registers->vector[number] : integer(registers->integer[number]);
    case IR_OP_set:
        if (inst->type == IR_V128)
            registers->vector[number] = in[0];
        else
            registers->integer[number] = in[0].u64[0];
        return result;
    case IR_OP_load_field:
        memcpy(&result, (uint8_t *)state + inst->imm, 1U << inst->aux);
        return result;
    case IR_OP_store_field:
        memcpy((uint8_t *)state + inst->imm, &in[0], 1U << inst->aux);
        return result;
    case IR_OP_add_field:
    case IR_OP_or_field:
        update_field((uint8_t *)state + inst->imm, inst, in[0].u64[0]);
        return result;
    case IR_OP_snapshot:
        take_snapshot(state, inst, in[0].u32[0]);
        return result;
    case IR_OP_vsnapshot:
        if (!in[0].u32[0])
            memcpy((uint8_t *)state + inst->imm, registers->vector, sizeof registers->vector);
        return result;
    case IR_OP_sum:
        return integer(sum(inst, in));
    case IR_OP_to_vector:
        return keep_low(in[0], inst->aux);
    case IR_OP_from_vector:
        return in[0];
    case IR_OP_prefetch:
        return result;
    case IR_OP_fence:
        atomic_thread_fence(memory_order_seq_cst);
        return result;
    case IR_OP_count:
        ++*(uint32_t *)inst->counter;
        return result;
    case IR_OP_helper_if:
        return is_triggered(inst->aux, in[IR_ARG_TESTED]) ? call_helper(state, inst->helper, in) : in[IR_ARG_USUAL];
    case IR_OP_helper:
        return call_helper(state, inst->helper, in);
    default:
        return evaluate_by_kind(state, ir, inst, in);
    }
}

static bool takes_edge(IrState *state, const IrInst *inst, uint64_t operand)
{
    switch (inst->op) {
    case IR_OP_branch:
        return ir_condition_holds(inst->aux, ir_flags_value(&state->registers.flags));
    case IR_OP_branch_bits:
        return ((operand & inst->imm) == 0) == (inst->aux == IR_EQ);
    case IR_OP_count_down:
        return --*(int32_t *)inst->counter < 0;
    case IR_OP_spend:
        return (*(uint32_t *)((uint8_t *)state + inst->imm) -= operand) > INT32_MAX;
    default:
        return true;
    }
}

/* Returns the edge by which the block was left. */
static IrEdge run_block(IrState *state, const IrRegion *ir, const IrBlock *block)
{
    IrVector values[block->end - block->first];

    for (IrValue position = block->first;; position++) {
        const IrInst *inst = &ir->insts[position];
        unsigned traits = ir_traits(inst);
        IrVector in[IR_MAX_ARGS] = { 0 };

        if (inst->op == IR_OP_nop)
            continue;
        for (unsigned i = 0; i < IR_MAX_ARGS; i++)
            if (inst->args[i])
                in[i] = values[inst->args[i] - block->first];
        if (traits & IR_ESCAPES)
            return (IrEdge){ .kind = IR_TO_ADDRESS, .address = in[0].u64[0] };
        if (traits & IR_EDGE) {
            if (takes_edge(state, inst, in[0].u64[0]))
                return ir->edges[inst->edge];
            continue;
        }
        if (traits & IR_ACCESS) {
            state->registers.pc = ir->origins[inst->origin];
            atomic_signal_fence(memory_order_seq_cst);
        }
        IrVector value = evaluate(state, ir, inst, in);
        values[position - block->first] =
            inst->type == IR_V128 ? value : integer(ir_truncate(inst->type, value.u64[0]));
    }
}

unsigned ir_interpret(IrState *state, const IrRegion *ir)
{
    IrEdge edge = { .kind = IR_TO_BLOCK, .block = 0 };

    while (edge.kind == IR_TO_BLOCK)
        edge = run_block(state, ir, &ir->blocks[edge.block]);
    state->registers.pc = edge.address;
    return edge.kind == IR_TO_CALLER ? edge.reason : IR_LEAVE_LOOKUP;
}
