#include "frontend/memory/exclusive.h"

#include "frontend/memory/direct.h"
#include "htm/exclusives/quick.h"

enum {
    STATE = offsetof(CpuState, htm.monitor.state),
    ADDRESS = offsetof(CpuState, htm.monitor.address),
    VALUE_LOW = offsetof(CpuState, htm.monitor.value[0]),
    VALUE_HIGH = offsetof(CpuState, htm.monitor.value[1]),
};

static WideValue load_paired(Translator *t, IrSize size, IrValue address)
{
    IrRegion *ir = t->ir;
    WideValue value = { ir_load(ir, IR_I64, size == IR_SIZE_128 ? IR_SIZE_64 : size, false, address), IR_NONE };
    if (size == IR_SIZE_128) {
        value.high = ir_load(ir, IR_I64, IR_SIZE_64, false, ir_add_imm(ir, IR_I64, address, sizeof(uint64_t)));
        ir_store_field(ir, IR_SIZE_64, VALUE_HIGH, value.high);
    }
    ir_store_field(ir, IR_SIZE_64, VALUE_LOW, value.low);
    /* If a branch leaves the pair and reaches some other store, that must know which load to blame. */
    ir_store_field(ir, IR_SIZE_64, STATE, ir_address(ir, t->pc | HTM_MONITOR_UNWATCHED));
    return value;
}

void exclusive_demand_watch(CpuState *cpu, uint64_t address)
{
    if (htm_may_watch(address))
        return;
    cpu->exit_value = address;
    cpu->host->leave(cpu, CPU_EXIT_NEEDS_WATCH);
}

static uint64_t load_exclusive(CpuState *cpu, uint64_t address, uint32_t size)
{
    if (cpu->htm.engine == HTM_NO_ENGINE)
        exclusive_demand_watch(cpu, untagged(address));
    if (!htm_load_exclusive(&cpu->htm, untagged(address), size))
        cpu->host->unwind(cpu);
    return cpu->htm.monitor.value[0];
}

WideValue exclusive_load(Translator *t, const MemoryAccess *access)
{
    static const IrHelper helper = IR_HELPER(load_exclusive, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32);
    IrRegion *ir = t->ir;

    if (access->is_paired)
        return load_paired(t, access->size, access->address);
    IrValue low = ir_helper(ir, &helper, IR_ARGUMENTS(access->address, ir_const(ir, 1U << access->size)));
    return (WideValue){ low, access->size == IR_SIZE_128 ? ir_load_field(ir, IR_SIZE_64, VALUE_HIGH) : IR_NONE };
}

/* 1 or 0. Any number but zero has the top bit set, in itself or in its negative. */
static IrValue is_nonzero(IrRegion *ir, IrValue value)
{
    return ir_shr_imm(ir, IR_I64, ir_or(ir, IR_I64, ir_unary(ir, IR_OP_neg, IR_I64, value), value), 63);
}

static IrValue compare_swap_paired(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue expected = ir_load_field(ir, IR_SIZE_64, VALUE_LOW);
    IrValue difference = ir_xor(ir, IR_I64, ir_atomic(ir, IR_ATOMIC_CAS, size, address, value, expected), expected);
    guest_clear_exclusive(t);
    return is_nonzero(ir, difference);
}

static uint32_t store_paired(CpuState *cpu, uint64_t address, uint32_t size, uint64_t low, uint64_t high)
{
    return htm_store_paired(&cpu->htm, untagged(address), size, (uint64_t[]){ low, high });
}

static uint32_t store_exclusive(CpuState *cpu, uint64_t address, uint32_t size, uint64_t low, uint64_t high)
{
    HtmExclusiveResult result = htm_store_exclusive(&cpu->htm, untagged(address), size, (uint64_t[]){ low, high });
    if (result == HTM_TRANSACTION_REFUSED)
        cpu->host->unwind(cpu);
    return result;
}

static void leave_if_unwatched(Translator *t)
{
    ir_branch_bits(t->ir, IR_NE, ir_load_field(t->ir, IR_SIZE_64, STATE), HTM_MONITOR_UNWATCHED,
                   ir_to_caller(CPU_EXIT_UNWATCHED, t->pc));
}

IrValue exclusive_store(Translator *t, const MemoryAccess *access, WideValue value)
{
    static const IrHelper helpers[] = {
        IR_HELPER(store_exclusive, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I32, IR_I64, IR_I64),
        IR_HELPER(store_paired, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I32, IR_I64, IR_I64),
    };
    IrRegion *ir = t->ir;
    IrSize size = access->size;

    if (access->is_paired && size != IR_SIZE_128 && !t->config->fails_exclusives)
        return compare_swap_paired(t, size, access->address, value.low);
    if (!access->is_paired)
        leave_if_unwatched(t);
    IrValue high = size == IR_SIZE_128 ? value.high : ir_const(ir, 0);
    return ir_helper(ir, &helpers[access->is_paired],
                     IR_ARGUMENTS(access->address, ir_const(ir, 1U << size), value.low, high));
}

/* ---- The exact monitor, without the helpers that save every register ---- */

static bool is_common_case(const Translator *t, const MemoryAccess *access)
{
    return !access->is_paired && access->size != IR_SIZE_128 && !t->config->fails_exclusives &&
           !t->config->observers[0];
}

static WideValue load_and_arm(Translator *t, IrSize size, IrValue address)
{
    IrRegion *ir = t->ir;
    IrValue value = ir_load(ir, IR_I64, size, false, address);

    ir_store_field(ir, IR_SIZE_64, VALUE_LOW, value);
    ir_store_field(ir, IR_SIZE_64, ADDRESS, address);
    ir_store_field(ir, IR_SIZE_64, STATE, ir_const(ir, htm_armed_state(1U << size)));
    return (WideValue){ value, IR_NONE };
}

IR_LEAN static uint32_t watch_quickly(CpuState *cpu, uint64_t address)
{
    return htm_watch_quickly(&cpu->htm, untagged(address));
}

static void watch(CpuState *cpu, uint64_t address)
{
    exclusive_demand_watch(cpu, untagged(address));
    htm_watch(&cpu->htm, untagged(address));
}

WideValue exclusive_load_guarded(Translator *t, const MemoryAccess *access)
{
    static const IrHelper quick = IR_HELPER(watch_quickly, IR_HELPER_LEAN, IR_I32, IR_I64);
    static const IrHelper slow = IR_HELPER(watch, IR_HELPER_FAULTS, IR_VOID, IR_I64);

    if (!is_common_case(t, access))
        return exclusive_load(t, access);
    IrArguments arguments = IR_ARGUMENTS(access->address);
    ir_helper_if(t->ir, IR_IF_ZERO, ir_helper(t->ir, &quick, arguments), IR_NONE, &slow, arguments);
    return load_and_arm(t, access->size, access->address);
}

IR_LEAN static uint32_t store_quickly(CpuState *cpu, uint64_t address, uint32_t size, uint64_t value)
{
    return htm_store_exclusive_quickly(&cpu->htm, untagged(address), size, value);
}

IrValue exclusive_store_guarded(Translator *t, const MemoryAccess *access, WideValue value)
{
    static const IrHelper quick = IR_HELPER(store_quickly, IR_HELPER_LEAN, IR_I32, IR_I64, IR_I32, IR_I64);
    static const IrHelper slow = IR_HELPER(store_exclusive, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I32, IR_I64, IR_I64);
    IrRegion *ir = t->ir;

    if (!is_common_case(t, access))
        return exclusive_store(t, access, value);
    leave_if_unwatched(t);
    IrValue size = ir_const(ir, 1U << access->size);
    IrValue result = ir_helper(ir, &quick, IR_ARGUMENTS(access->address, size, value.low));
    return ir_helper_if(ir, IR_IF_NONZERO, ir_and_imm(ir, IR_I32, result, HTM_TRY_SLOWLY), result, &slow,
                        IR_ARGUMENTS(access->address, size, value.low, ir_const(ir, 0)));
}

/*
 * A lone thread's own stores leave its monitor armed, and it needs a system call, which clears that, to start another
 * thread or to change a mapping. It has no shared memory either, so only the value is left to compare, for the sake of
 * the kernel.
 */
WideValue exclusive_load_alone(Translator *t, const MemoryAccess *access)
{
    return is_common_case(t, access) ? load_and_arm(t, access->size, access->address) : exclusive_load(t, access);
}

IrValue exclusive_store_alone(Translator *t, const MemoryAccess *access, WideValue value)
{
    IrRegion *ir = t->ir;

    if (!is_common_case(t, access))
        return exclusive_store(t, access, value);
    leave_if_unwatched(t);
    IrValue armed = ir_const(ir, htm_armed_state(1U << access->size));
    IrValue other_state = ir_xor(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, STATE), armed);
    IrValue other_address = ir_xor(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, ADDRESS), access->address);
    IrValue is_refused =
        is_nonzero(ir, ir_or(ir, IR_I64, other_state, ir_and_imm(ir, IR_I64, other_address, untagged(UINT64_MAX))));

    /* A store that the monitor refuses goes to a spare place, and so cannot fault. */
    MemoryAccess masked = *access;
    masked.mask = ir_add_imm(ir, IR_I64, is_refused, -1);
    return ir_or(ir, IR_I64, is_refused, compare_swap_paired(t, access->size, direct_place_if(t, &masked), value.low));
}

WideValue exclusive_compare_swap_pair(Translator *t, const IrHelper *helper, const MemoryAccess *access,
                                      WideValue value, WideValue expected)
{
    const size_t low = offsetof(CpuState, pair[0]), high = offsetof(CpuState, pair[1]);

    ir_store_field(t->ir, IR_SIZE_64, low, expected.low);
    ir_store_field(t->ir, IR_SIZE_64, high, expected.high);
    ir_helper(t->ir, helper, IR_ARGUMENTS(access->address, value.low, value.high));
    return (WideValue){ ir_load_field(t->ir, IR_SIZE_64, low), ir_load_field(t->ir, IR_SIZE_64, high) };
}
