/* Exclusive accesses: a plain load and a compare-and-swap if they are paired, and otherwise the exact monitor. */
#include "frontend/memory_modes.h"
#include "frontend/memory_weak.h"
#include "htm/monitor.h"
#include "htm/process.h"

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
    ir_store_field(ir, IR_SIZE_64, STATE, ir_const(ir, t->pc | HTM_MONITOR_UNWATCHED));
    return value;
}

static uint64_t load_exclusive(CpuState *cpu, uint64_t address, uint32_t size)
{
    if (!htm_load_exclusive(&cpu->htm, untagged(address), size))
        cpu->abandon(cpu);
    return cpu->htm.monitor.value[0];
}

WideValue guest_load_exclusive(Translator *t, IrSize size, Ordering ordering, bool is_paired, IrValue address)
{
    static const IrHelper helper = IR_HELPER(load_exclusive, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32);
    IrRegion *ir = t->ir;

    if (is_weak(t))
        return weak_load_exclusive(t, size, ordering, address);
    trace_access(t, TRACE_READ, size, address);
    address = prepare_address(t, size, true, address);
    if (is_paired)
        return load_paired(t, size, address);
    if (t->mode.memory == MEMORY_PLAIN) {
        IrValue threads = ir_load(ir, IR_I32, IR_SIZE_32, false, ir_const(ir, (uintptr_t)&htm_process.thread_count));
        ir_branch_bits(ir, IR_NE, threads, UINT32_MAX - 1, ir_to_caller(CPU_EXIT_NEEDS_GUARDS, t->pc));
    }
    IrValue low = ir_helper(ir, &helper, IR_ARGUMENTS(address, ir_const(ir, 1u << size)));
    return (WideValue){ low, size == IR_SIZE_128 ? ir_load_field(ir, IR_SIZE_64, VALUE_HIGH) : IR_NONE };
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
        cpu->abandon(cpu);
    return result;
}

IrValue guest_store_exclusive(Translator *t, IrSize size, Ordering ordering, bool is_paired, IrValue address,
                              WideValue value)
{
    static const IrHelper helpers[] = {
        IR_HELPER(store_exclusive, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I32, IR_I64, IR_I64),
        IR_HELPER(store_paired, IR_HELPER_FAULTS, IR_I32, IR_I64, IR_I32, IR_I64, IR_I64),
    };
    IrRegion *ir = t->ir;

    if (is_weak(t))
        return weak_store_exclusive(t, size, ordering, address, value);
    trace_access(t, TRACE_ATOMIC, size, address);
    /* A paired load has checked the alignment. */
    address = prepare_address(t, size, !is_paired, address);
    if (is_paired && size != IR_SIZE_128 && htm_settings.stxr_fail == 0)
        return compare_swap_paired(t, size, address, value.low);
    if (!is_paired)
        ir_branch_bits(ir, IR_NE, ir_load_field(ir, IR_SIZE_64, STATE), HTM_MONITOR_UNWATCHED,
                       ir_to_caller(CPU_EXIT_UNWATCHED, t->pc));
    if (t->mode.counting)
        ir_store_field(ir, IR_SIZE_64, offsetof(CpuState, count.exclusive_pc), ir_const(ir, t->pc));
    IrValue high = size == IR_SIZE_128 ? value.high : ir_const(ir, 0);
    return ir_helper(ir, &helpers[is_paired], IR_ARGUMENTS(address, ir_const(ir, 1u << size), value.low, high));
}

void guest_clear_exclusive(Translator *t)
{
    ir_store_field(t->ir, IR_SIZE_64, STATE, ir_const(t->ir, HTM_MONITOR_OPEN));
}
