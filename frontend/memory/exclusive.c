#include "frontend/memory/exclusive.h"

#include "frontend/memory/direct.h"
#include "htm/exclusives/monitor.h"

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

static uint64_t load_exclusive(CpuState *cpu, uint64_t address, uint32_t size)
{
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

/*
 * A lone thread's own stores leave its monitor armed, and it needs a system call, which clears that, to start another
 * thread or to change a mapping. So only the value is left to compare, for the sake of other processes.
 */
static bool needs_no_helper(const Translator *t, const MemoryAccess *access)
{
    return !access->is_paired && access->size != IR_SIZE_128 && !t->config->fails_exclusives &&
           !t->config->observers[0];
}

WideValue exclusive_load_alone(Translator *t, const MemoryAccess *access)
{
    IrRegion *ir = t->ir;

    if (!needs_no_helper(t, access))
        return exclusive_load(t, access);
    IrValue value = ir_load(ir, IR_I64, access->size, false, access->address);
    ir_store_field(ir, IR_SIZE_64, VALUE_LOW, value);
    ir_store_field(ir, IR_SIZE_64, ADDRESS, access->address);
    ir_store_field(ir, IR_SIZE_64, STATE, ir_const(ir, htm_armed_state(1U << access->size)));
    return (WideValue){ value, IR_NONE };
}

IrValue exclusive_store_alone(Translator *t, const MemoryAccess *access, WideValue value)
{
    IrRegion *ir = t->ir;

    if (!needs_no_helper(t, access))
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
