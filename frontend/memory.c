#include "frontend/memory.h"

static const uint64_t untagged_bits = UINT64_MAX >> 8;

static IrValue prepare_address(Translator *t, IrSize size, bool must_align, IrValue address)
{
    if (t->source->site_traits(t->source, t->pc) & SITE_TAGGED) {
        address = ir_and_imm(t->ir, IR_I64, address, untagged_bits);
        ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, last_address), address);
    }
    if (must_align && size != IR_SIZE_8) {
        ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, exit_value), address);
        ir_branch_bits(t->ir, IR_NE, address, (1u << size) - 1, ir_to_caller(CPU_EXIT_MISALIGNED, t->pc));
    }
    return address;
}

IrValue guest_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address)
{
    return ir_load(t->ir, type, size, is_signed, prepare_address(t, size, ordering != ORDER_PLAIN, address));
}

void guest_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value)
{
    address = prepare_address(t, size, ordering != ORDER_PLAIN, address);
    /* The host would let a later load-acquire overtake a plain store. */
    if (ordering != ORDER_PLAIN)
        ir_atomic(t->ir, IR_ATOMIC_SWAP, size, address, value, IR_NONE);
    else
        ir_store(t->ir, size, address, value);
}

void guest_barrier(Translator *t, Barrier barrier)
{
    if (barrier == BARRIER_FULL)
        ir_fence(t->ir);
}

const IrGuard *guest_guard(MemoryMode mode)
{
    (void)mode;
    return NULL;
}

void guest_progress(Translator *t)
{
    (void)t;
}
