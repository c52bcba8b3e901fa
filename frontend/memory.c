/*
 * The host's ordering gives Arm all that it needs, but for a store followed by a load. A committed transaction is one
 * event and a full barrier, so nothing inside one needs ordering.
 */
#include "frontend/features.h"
#include "frontend/memory_brief.h"
#include "frontend/memory_modes.h"
#include "frontend/memory_weak.h"
#include "htm/access.h"

/* With LSE2, it is enough to stay inside 16 aligned bytes. */
static void check_alignment(Translator *t, IrSize size, IrValue address)
{
    uint64_t mask = (1u << size) - 1;

    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, exit_value), address);
    if (cpu_announces(FEATURE_LSE2)) {
        address = ir_xor(t->ir, IR_I32, address, ir_add_imm(t->ir, IR_I32, address, mask));
        mask = 1u << IR_SIZE_128;
    }
    ir_branch_bits(t->ir, IR_NE, address, mask, ir_to_caller(CPU_EXIT_MISALIGNED, t->pc));
}

void check_stack_alignment(Translator *t)
{
    IrValue sp = in_transaction(t) && t->is_on_stack ? read_gpr_or_sp(t, CPU_SP) : t->aligned_sp;

    if (sp != t->aligned_sp)
        ir_branch_bits(t->ir, IR_NE, sp, (1u << IR_SIZE_128) - 1, ir_to_caller(CPU_EXIT_MISALIGNED, t->pc));
    t->aligned_sp = sp;
}

IrValue prepare_address(Translator *t, IrSize size, bool must_align, IrValue address)
{
    t->is_not_brief = true;
    check_stack_alignment(t);
    if (t->source->site_traits(t->source, t->pc) & SITE_TAGGED) {
        address = ir_and_imm(t->ir, IR_I64, address, untagged(UINT64_MAX));
        ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, last_address), address);
    }
    if (must_align && size != IR_SIZE_8)
        check_alignment(t, size, address);
    return address;
}

static IrValue place_of(Translator *t, IrSize size, bool to_write, IrValue address)
{
    return in_transaction(t) ? transactional_place(t, size, to_write, address) : address;
}

IrValue guest_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address)
{
    if (is_weak(t))
        return weak_load(t, type, size, is_signed, ordering, address);
    trace_access(t, TRACE_READ, size, address);
    if (t->mode.brief)
        return brief_load(t, type, size, is_signed, ordering, address);
    address = prepare_address(t, size, ordering != ORDER_PLAIN, address);
    /* The stack is mostly read where it has just been written. */
    if (in_transaction(t) && type != IR_V128 && !t->is_on_stack) {
        IrValue value = logged_load(t, size, address);
        return is_signed ? ir_extend(t->ir, type, size, true, value) : value;
    }
    return ir_load(t->ir, type, size, is_signed, place_of(t, size, false, address));
}

void guest_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value)
{
    if (is_weak(t)) {
        weak_store(t, size, ordering, address, value);
        return;
    }
    trace_access(t, TRACE_WRITE, size, address);
    if (t->mode.brief) {
        brief_store(t, size, ordering, address, value);
        return;
    }
    address = prepare_address(t, size, ordering != ORDER_PLAIN, address);
    if (in_transaction(t)) {
        ir_store(t->ir, size, transactional_place(t, size, true, address), value);
        if (ordering == ORDER_PLAIN && size != IR_SIZE_8)
            finish_transactional_store(t, size, address);
    } else if (ordering == ORDER_PLAIN) {
        ir_store(t->ir, size, address, value);
    } else {
        /* The host would let a later load-acquire overtake a plain store. */
        ir_atomic(t->ir, IR_ATOMIC_SWAP, size, address, value, IR_NONE);
    }
}

void guest_barrier(Translator *t, Barrier barrier)
{
    if (is_weak(t))
        weak_barrier(t, barrier);
    else if (barrier == BARRIER_FULL && !in_transaction(t))
        ir_fence(t->ir);
}

IrValue guest_atomic(Translator *t, IrAtomic kind, IrSize size, Ordering ordering, IrValue address, IrValue value,
                     IrValue expected)
{
    if (is_weak(t))
        return weak_atomic(t, kind, size, ordering, address, value, expected);
    trace_access(t, TRACE_ATOMIC, size, address);
    address = prepare_address(t, size, true, address);
    return ir_atomic(t->ir, kind, size, place_of(t, size, true, address), value, expected);
}

static void compare_swap_pair(CpuState *cpu, uint64_t address, uint64_t low, uint64_t high)
{
    const uint64_t value[] = { low, high };
    if (cpu->htm.tx.depth > 0)
        htm_host_compare_swap(open_or_abandon(cpu, address, sizeof value, true), sizeof value, cpu->pair, value);
    else
        htm_compare_swap(&cpu->htm, untagged(address), sizeof value, cpu->pair, value);
}

WideValue guest_compare_swap_pair(Translator *t, Ordering ordering, IrValue address, WideValue value,
                                  WideValue expected)
{
    static const IrHelper helper = IR_HELPER(compare_swap_pair, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I64, IR_I64);
    const size_t low = offsetof(CpuState, pair[0]), high = offsetof(CpuState, pair[1]);

    if (is_weak(t))
        return weak_compare_swap_pair(t, ordering, address, value, expected);
    trace_access(t, TRACE_ATOMIC, IR_SIZE_128, address);
    address = prepare_address(t, IR_SIZE_128, true, address);
    ir_store_field(t->ir, IR_SIZE_64, low, expected.low);
    ir_store_field(t->ir, IR_SIZE_64, high, expected.high);
    ir_helper(t->ir, &helper, IR_ARGUMENTS(address, value.low, value.high));
    return (WideValue){ ir_load_field(t->ir, IR_SIZE_64, low), ir_load_field(t->ir, IR_SIZE_64, high) };
}

const IrGuard *guest_guard(MemoryMode mode)
{
    return mode == MEMORY_GUARDED ? &memory_guard : NULL;
}

void guest_progress(Translator *t)
{
    /* A loop that logs something ends when the log is full. */
    if (t->mode.brief)
        t->steps += !t->has_logged && !t->steps;
    else if (in_transaction(t))
        poll_transaction(t);
}
