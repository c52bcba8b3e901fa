#include "frontend/memory/exclusive.h"

#include "htm/exclusives/monitor.h"

enum {
    STATE = offsetof(CpuState, htm.monitor.state),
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

static IrValue compare_swap_paired(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue expected = ir_load_field(ir, IR_SIZE_64, VALUE_LOW);
    IrValue difference = ir_xor(ir, IR_I64, ir_atomic(ir, IR_ATOMIC_CAS, size, address, value, expected), expected);
    guest_clear_exclusive(t);
    /* Any number but zero has the top bit set, in itself or in its negative. */
    return ir_shr_imm(ir, IR_I64, ir_or(ir, IR_I64, ir_unary(ir, IR_OP_neg, IR_I64, difference), difference), 63);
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
        ir_branch_bits(ir, IR_NE, ir_load_field(ir, IR_SIZE_64, STATE), HTM_MONITOR_UNWATCHED,
                       ir_to_caller(CPU_EXIT_UNWATCHED, t->pc));
    IrValue high = size == IR_SIZE_128 ? value.high : ir_const(ir, 0);
    return ir_helper(ir, &helpers[access->is_paired],
                     IR_ARGUMENTS(access->address, ir_const(ir, 1U << size), value.low, high));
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
