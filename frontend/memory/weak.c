/*
 * The weak model: every access goes through htm/weak/weak.h. Translated code describes the access in CpuState.access,
 * and a helper hands that on.
 */
#include "frontend/memory/dependencies.h"
#include "frontend/memory/exclusive.h"
#include "frontend/memory/late_loads.h"
#include "frontend/memory/masked.h"
#include "frontend/memory/model.h"

#include <glib.h>
#include <string.h>

#define ACCESS(member) offsetof(CpuState, access.member)

enum {
    PAIR_LOW = offsetof(CpuState, pair[0]),
    PAIR_HIGH = offsetof(CpuState, pair[1]),
};

static const unsigned model_orderings[] = {
    [ORDER_PLAIN] = 0,
    [ORDER_ACQUIRE] = HTM_ACQUIRE | HTM_AFTER_RELEASES,
    [ORDER_ACQUIRE_PC] = HTM_ACQUIRE,
    [ORDER_RELEASE] = HTM_RELEASE,
    [ORDER_ACQUIRE_RELEASE] = HTM_ACQUIRE | HTM_AFTER_RELEASES | HTM_RELEASE,
    [ORDER_NO_RETURN] = HTM_NO_RETURN,
    [ORDER_NO_RETURN_RELEASE] = HTM_NO_RETURN | HTM_RELEASE,
};

static HtmBytes join(uint64_t low, uint64_t high)
{
    return (HtmBytes)high << 64 | low;
}

/* This comes first in the pipeline, so that nothing which the other stages emit counts as a dependency. */
static void begin_access(Translator *t, const MemoryAccess *access)
{
    ir_store_field(t->ir, IR_SIZE_64, ACCESS(after), dependencies_begin_access(t, access->address));
}

static void describe(Translator *t, const MemoryAccess *access)
{
    IrRegion *ir = t->ir;

    ir_store_field(ir, IR_SIZE_64, ACCESS(address), ir_and_imm(ir, IR_I64, access->address, untagged(UINT64_MAX)));
    ir_store_field(ir, IR_SIZE_64, ACCESS(pc), ir_address(ir, t->pc));
    ir_store_field(ir, IR_SIZE_32, ACCESS(size), ir_const(ir, 1U << access->size));
    ir_store_field(ir, IR_SIZE_32, ACCESS(ordering), ir_const(ir, model_orderings[access->ordering]));
}

static IrValue perform(Translator *t, const MemoryAccess *access, const IrHelper *helper, IrArguments arguments)
{
    describe(t, access);
    return ir_helper(t->ir, helper, arguments);
}

/* The helper leaves its result in CpuState.pair. */
static WideValue perform_wide(Translator *t, const MemoryAccess *access, const IrHelper *helper, IrArguments arguments)
{
    perform(t, access, helper, arguments);
    IrValue low = ir_load_field(t->ir, IR_SIZE_64, PAIR_LOW);
    return (WideValue){ low, access->size == IR_SIZE_128 ? ir_load_field(t->ir, IR_SIZE_64, PAIR_HIGH) : IR_NONE };
}

static const HtmAccess *narrow(CpuState *cpu, uint64_t address, unsigned size)
{
    cpu->access.address = address;
    cpu->access.size = size;
    return &cpu->access;
}

static void load_piece(CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    HtmBytes value = htm_weak_load(&cpu->htm, narrow(cpu, address, size));
    memcpy(bytes, &value, size);
}

static void store_piece(CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    HtmBytes value = 0;
    memcpy(&value, bytes, size);
    htm_weak_store(&cpu->htm, narrow(cpu, address, size), value);
}

static IrValue place_masked(Translator *t, const MemoryAccess *access, IrValue value)
{
    describe(t, access);
    return masked_place_by_pieces(t, access, value, access->kind == ACCESS_READ ? load_piece : store_piece, false);
}

static uint64_t load_weakly(CpuState *cpu)
{
    return htm_weak_load(&cpu->htm, &cpu->access);
}

static IrVector load_vector_weakly(CpuState *cpu)
{
    HtmBytes value = htm_weak_load(&cpu->htm, &cpu->access);
    return (IrVector){ .u64 = { value, value >> 64 } };
}

static bool is_plain(const Translator *t, const MemoryAccess *access)
{
    return access->ordering == ORDER_PLAIN && !has_trait(t, DECODE_SCALABLE);
}

/* Few programs share what they load through SP, and such loads would push the others out of the model's short list. */
static IrValue load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed)
{
    static const IrHelper integer = IR_HELPER(load_weakly, IR_HELPER_FAULTS, IR_I64, IR_VOID);
    static const IrHelper vector = IR_HELPER(load_vector_weakly, IR_HELPER_FAULTS, IR_V128, IR_VOID);

    if (is_plain(t, access) && !t->is_on_stack && t->dependencies.late.load_count < LATE_LOADS_PER_INSTRUCTION) {
        describe(t, access);
        return late_loads_emit_load(t, access, type, is_signed);
    }
    IrValue value = perform(t, access, type == IR_V128 ? &vector : &integer, IR_ARGUMENTS(IR_NONE));
    return is_signed && type != IR_V128 ? ir_extend(t->ir, type, access->size, true, value) : value;
}

static void store_weakly(CpuState *cpu, uint64_t value)
{
    htm_weak_store(&cpu->htm, &cpu->access, value);
}

static void store_vector_weakly(CpuState *cpu, IrVector value)
{
    htm_weak_store(&cpu->htm, &cpu->access, join(value.u64[0], value.u64[1]));
}

static void store(Translator *t, const MemoryAccess *access, IrValue value)
{
    static const IrHelper integer = IR_HELPER(store_weakly, IR_HELPER_FAULTS, IR_VOID, IR_I64);
    static const IrHelper vector = IR_HELPER(store_vector_weakly, IR_HELPER_FAULTS, IR_VOID, IR_V128);

    if (is_plain(t, access) && t->ir->insts[value].op == IR_OP_get) {
        describe(t, access);
        late_loads_emit_store(t, t->ir->insts[value].aux, value);
        return;
    }
    perform(t, access, ir_is_vector(t->ir, value) ? &vector : &integer, IR_ARGUMENTS(value));
}

static void pass_barrier(CpuState *cpu, uint32_t barrier)
{
    htm_weak_barrier(&cpu->htm, barrier);
}

static void emit_barrier(Translator *t, Barrier barrier)
{
    static const IrHelper helper = IR_HELPER(pass_barrier, 0, IR_VOID, IR_I32);
    static const HtmBarrier model_barriers[] = {
        [BARRIER_LOADS] = HTM_BARRIER_LOADS,
        [BARRIER_STORES] = HTM_BARRIER_STORES,
        [BARRIER_FULL] = HTM_BARRIER_FULL,
        [BARRIER_INSTRUCTIONS] = HTM_BARRIER_INSTRUCTIONS,
    };

    ir_helper(t->ir, &helper, IR_ARGUMENTS(ir_const(t->ir, model_barriers[barrier])));
}

typedef struct Operation {
    IrAtomic kind;
    uint64_t value;
} Operation;

static HtmBytes apply(HtmBytes old, const void *operand)
{
    const Operation *operation = operand;
    return atomic_result(operation->kind, old, operation->value);
}

static uint64_t update_weakly(CpuState *cpu, uint32_t kind, uint64_t value, uint64_t expected)
{
    if (kind == IR_ATOMIC_CAS)
        return htm_weak_compare_swap(&cpu->htm, &cpu->access, expected, value);
    return htm_weak_update(&cpu->htm, &cpu->access, apply, &(Operation){ kind, value });
}

static IrValue atomic(Translator *t, const MemoryAccess *access, IrAtomic kind, IrValue value, IrValue expected)
{
    static const IrHelper helper = IR_HELPER(update_weakly, IR_HELPER_FAULTS, IR_I64, IR_I32, IR_I64, IR_I64);

    return perform(t, access, &helper,
                   IR_ARGUMENTS(ir_const(t->ir, kind), value, expected == IR_NONE ? value : expected));
}

static void leave_in_pair(CpuState *cpu, HtmBytes value)
{
    memcpy(cpu->pair, &value, sizeof cpu->pair);
}

static void swap_pair_weakly(CpuState *cpu, uint64_t low, uint64_t high, uint64_t expected_low, uint64_t expected_high)
{
    HtmBytes expected = join(expected_low, expected_high);
    leave_in_pair(cpu, htm_weak_compare_swap(&cpu->htm, &cpu->access, expected, join(low, high)));
}

static WideValue compare_swap_pair(Translator *t, const MemoryAccess *access, WideValue value, WideValue expected)
{
    static const IrHelper helper =
        IR_HELPER(swap_pair_weakly, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I64, IR_I64, IR_I64);

    return perform_wide(t, access, &helper, IR_ARGUMENTS(value.low, value.high, expected.low, expected.high));
}

static void load_exclusive_weakly(CpuState *cpu)
{
    exclusive_demand_watch(cpu, cpu->access.address);
    leave_in_pair(cpu, htm_weak_load_exclusive(&cpu->htm, &cpu->access));
}

static WideValue load_exclusive(Translator *t, const MemoryAccess *access)
{
    static const IrHelper helper = IR_HELPER(load_exclusive_weakly, IR_HELPER_FAULTS, IR_VOID, IR_VOID);

    return perform_wide(t, access, &helper, IR_ARGUMENTS(IR_NONE));
}

static uint32_t store_exclusive_weakly(CpuState *cpu, uint64_t low, uint64_t high)
{
    return !htm_weak_store_exclusive(&cpu->htm, &cpu->access, join(low, high));
}

static IrValue store_exclusive(Translator *t, const MemoryAccess *access, WideValue value)
{
    static const IrHelper helper = IR_HELPER(store_exclusive_weakly, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I64);

    return perform(t, access, &helper, IR_ARGUMENTS(value.low, access->size == IR_SIZE_128 ? value.high : value.low));
}

static Flow start_transaction(Translator *t, G_GNUC_UNUSED unsigned status_register)
{
    return exit_after_instruction(t, CPU_EXIT_TSTART);
}

/* The instruction after a store yields as WFE does, if the model asks. Where blocks begin must make no difference. */
static void begin_instruction(Translator *t)
{
    enum {
        WANTS_PAUSE = offsetof(CpuState, htm.views.wants_pause)
    };
    uint32_t previous;

    if (t->source->fetch(t->source, t->pc - 4, &previous) && decode_traits(previous) & DECODE_STORE) {
        IrValue wants_pause = ir_load_field(t->ir, IR_SIZE_8, WANTS_PAUSE);
        ir_store_field(t->ir, IR_SIZE_8, WANTS_PAUSE, ir_const(t->ir, false));
        ir_branch_bits(t->ir, IR_NE, wants_pause, UINT8_MAX, ir_to_caller(CPU_EXIT_WAIT, t->pc));
    }
    dependencies_begin_instruction(t);
}

const MemoryModel weak_model = {
    .name = "weak",
    .load = load,
    .store = store,
    .atomic = atomic,
    .compare_swap_pair = compare_swap_pair,
    .load_exclusive = load_exclusive,
    .store_exclusive = store_exclusive,
    .place_masked = place_masked,
    .start_transaction = start_transaction,
    .barrier = emit_barrier,
    .begin_access = begin_access,
    .end_access = dependencies_end_access,
    .begin_instruction = begin_instruction,
    .end_instruction = dependencies_end_instruction,
};
