/* Translated code describes each access in CpuState.access, and a helper hands that to the model. */
#include "frontend/memory_weak.h"

#include "frontend/dependencies.h"
#include "frontend/memory_modes.h"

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

void weak_describe(Translator *t, TraceKind kind, IrSize size, Ordering ordering, bool must_align, IrValue address)
{
    IrRegion *ir = t->ir;

    ir_store_field(ir, IR_SIZE_64, ACCESS(after), dependencies_begin_access(t, address));
    trace_access(t, kind, size, address);
    address = prepare_address(t, size, must_align, address);
    ir_store_field(ir, IR_SIZE_64, ACCESS(address), ir_and_imm(ir, IR_I64, address, untagged(UINT64_MAX)));
    ir_store_field(ir, IR_SIZE_64, ACCESS(pc), ir_const(ir, t->pc));
    ir_store_field(ir, IR_SIZE_32, ACCESS(size), ir_const(ir, 1u << size));
    ir_store_field(ir, IR_SIZE_32, ACCESS(ordering), ir_const(ir, model_orderings[ordering]));
}

IrValue weak_perform(Translator *t, const IrHelper *helper, IrArguments arguments)
{
    IrValue result = ir_helper(t->ir, helper, arguments);

    dependencies_end_access(t);
    return result;
}

/* The helper leaves its result in CpuState.pair. */
static WideValue perform_wide(Translator *t, const IrHelper *helper, IrSize size, IrArguments arguments)
{
    ir_helper(t->ir, helper, arguments);
    WideValue result = { ir_load_field(t->ir, IR_SIZE_64, PAIR_LOW),
                         size == IR_SIZE_128 ? ir_load_field(t->ir, IR_SIZE_64, PAIR_HIGH) : IR_NONE };
    dependencies_end_access(t);
    return result;
}

static const HtmAccess *narrow(CpuState *cpu, uint64_t address, unsigned size)
{
    cpu->access.address = address;
    cpu->access.size = size;
    return &cpu->access;
}

void weak_load_piece(CpuState *cpu, uint64_t address, unsigned size, void *to)
{
    HtmBytes value = htm_weak_load(&cpu->htm, narrow(cpu, address, size));
    memcpy(to, &value, size);
}

void weak_store_piece(CpuState *cpu, uint64_t address, unsigned size, const void *from)
{
    HtmBytes value = 0;
    memcpy(&value, from, size);
    htm_weak_store(&cpu->htm, narrow(cpu, address, size), value);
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

IrValue weak_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address)
{
    static const IrHelper integer = IR_HELPER(load_weakly, IR_HELPER_FAULTS, IR_I64, IR_VOID);
    static const IrHelper vector = IR_HELPER(load_vector_weakly, IR_HELPER_FAULTS, IR_V128, IR_VOID);

    weak_describe(t, TRACE_READ, size, ordering, ordering != ORDER_PLAIN, address);
    IrValue value = weak_perform(t, type == IR_V128 ? &vector : &integer, IR_ARGUMENTS(IR_NONE));
    return is_signed && type != IR_V128 ? ir_extend(t->ir, type, size, true, value) : value;
}

static void store_weakly(CpuState *cpu, uint64_t value)
{
    htm_weak_store(&cpu->htm, &cpu->access, value);
}

static void store_vector_weakly(CpuState *cpu, IrVector value)
{
    htm_weak_store(&cpu->htm, &cpu->access, join(value.u64[0], value.u64[1]));
}

void weak_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value)
{
    static const IrHelper integer = IR_HELPER(store_weakly, IR_HELPER_FAULTS, IR_VOID, IR_I64);
    static const IrHelper vector = IR_HELPER(store_vector_weakly, IR_HELPER_FAULTS, IR_VOID, IR_V128);

    weak_describe(t, TRACE_WRITE, size, ordering, ordering != ORDER_PLAIN, address);
    weak_perform(t, ir_is_vector(t->ir, value) ? &vector : &integer, IR_ARGUMENTS(value));
}

static void pass_barrier(CpuState *cpu, uint32_t barrier)
{
    htm_weak_barrier(&cpu->htm, barrier);
}

void weak_barrier(Translator *t, Barrier barrier)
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

/* An atomic reads the latest store, which is what memory holds. Only another process can make it try again. */
static uint64_t update_weakly(CpuState *cpu, uint32_t kind, uint64_t value, uint64_t expected)
{
    const HtmAccess *access = &cpu->access;
    uint64_t found = 0;

    if (kind == IR_ATOMIC_CAS)
        return htm_weak_compare_swap(&cpu->htm, access, expected, value);
    memcpy(&found, htm_pointer(access->address), access->size);
    do {
        expected = found;
        found = htm_weak_compare_swap(&cpu->htm, access, expected, atomic_result(kind, expected, value));
    } while (found != expected);
    return found;
}

IrValue weak_atomic(Translator *t, IrAtomic kind, IrSize size, Ordering ordering, IrValue address, IrValue value,
                    IrValue expected)
{
    static const IrHelper helper = IR_HELPER(update_weakly, IR_HELPER_FAULTS, IR_I64, IR_I32, IR_I64, IR_I64);

    weak_describe(t, TRACE_ATOMIC, size, ordering, true, address);
    return weak_perform(t, &helper, IR_ARGUMENTS(ir_const(t->ir, kind), value, expected == IR_NONE ? value : expected));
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

WideValue weak_compare_swap_pair(Translator *t, Ordering ordering, IrValue address, WideValue value, WideValue expected)
{
    static const IrHelper helper =
        IR_HELPER(swap_pair_weakly, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I64, IR_I64, IR_I64);

    weak_describe(t, TRACE_ATOMIC, IR_SIZE_128, ordering, true, address);
    return perform_wide(t, &helper, IR_SIZE_128, IR_ARGUMENTS(value.low, value.high, expected.low, expected.high));
}

static void load_exclusive_weakly(CpuState *cpu)
{
    leave_in_pair(cpu, htm_weak_load_exclusive(&cpu->htm, &cpu->access));
}

WideValue weak_load_exclusive(Translator *t, IrSize size, Ordering ordering, IrValue address)
{
    static const IrHelper helper = IR_HELPER(load_exclusive_weakly, IR_HELPER_FAULTS, IR_VOID, IR_VOID);

    weak_describe(t, TRACE_READ, size, ordering, true, address);
    return perform_wide(t, &helper, size, IR_ARGUMENTS(IR_NONE));
}

static uint32_t store_exclusive_weakly(CpuState *cpu, uint64_t low, uint64_t high)
{
    return !htm_weak_store_exclusive(&cpu->htm, &cpu->access, join(low, high));
}

IrValue weak_store_exclusive(Translator *t, IrSize size, Ordering ordering, IrValue address, WideValue value)
{
    static const IrHelper helper = IR_HELPER(store_exclusive_weakly, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I64);

    weak_describe(t, TRACE_ATOMIC, size, ordering, true, address);
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, count.exclusive_pc), ir_const(t->ir, t->pc));
    return weak_perform(t, &helper, IR_ARGUMENTS(value.low, size == IR_SIZE_128 ? value.high : value.low));
}
