/*
 * Accesses inside a transaction. Translated code itself finds a granule that the transaction already holds; a lean
 * helper adds a new one; and a full helper does what is left, which may be to fail.
 */
#include "frontend/memory_modes.h"
#include "htm/lines.h"
#include "htm/transaction.h"

static void *open_to_read(CpuState *cpu, uint64_t address, uint32_t size)
{
    return htm_open_quickly_to_read(&cpu->htm, untagged(address), size);
}

static void *open_to_write(CpuState *cpu, uint64_t address, uint32_t size)
{
    return htm_open_quickly_to_write(&cpu->htm, untagged(address), size);
}

void *open_or_abandon(CpuState *cpu, uint64_t address, uint32_t size, uint32_t to_write)
{
    void *place = htm_open(&cpu->htm, untagged(address), size, to_write);
    if (!place)
        cpu->abandon(cpu);
    return place;
}

static IrValue load_pointer(IrRegion *ir, IrValue base, IrValue offset)
{
    return ir_load(ir, IR_I64, IR_SIZE_64, false, ir_add(ir, IR_I64, base, offset));
}

static IrValue last_byte(IrRegion *ir, IrSize size, IrValue address)
{
    return ir_add_imm(ir, IR_I64, address, (1u << size) - 1);
}

IrValue transactional_place(Translator *t, IrSize size, bool to_write, IrValue address)
{
    static const IrHelper lean[] = {
        IR_HELPER(open_to_read, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I32),
        IR_HELPER(open_to_write, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I32),
    };
    static const IrHelper full = IR_HELPER(open_or_abandon, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32, IR_I32);
    IrRegion *ir = t->ir;
    const uint64_t offset_mask = htm_granule_size() - 1;

    IrValue slot = ir_and_imm(ir, IR_I32, ir_shr_imm(ir, IR_I32, address, htm_settings.granule_bits), HTM_SLOTS - 1);
    IrValue slots = ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, slots));
    IrValue line = load_pointer(ir, slots, ir_shl_imm(ir, IR_I64, slot, IR_SIZE_64));
    size_t tag_offset = to_write ? offsetof(HtmLine, write_tag) : offsetof(HtmLine, read_tag);
    IrValue tag = load_pointer(ir, line, ir_const(ir, tag_offset));
    IrValue mismatch = ir_xor(ir, IR_I64, ir_or_imm(ir, IR_I64, last_byte(ir, size, address), offset_mask), tag);
    IrValue place = ir_add(ir, IR_I64, line, ir_and_imm(ir, IR_I32, address, offset_mask));
    place = ir_add_imm(ir, IR_I64, place, offsetof(HtmLine, data));

    IrValue bytes = ir_const(ir, 1u << size);
    place = ir_helper_if(ir, IR_IF_NONZERO, mismatch, place, &lean[to_write], IR_ARGUMENTS(address, bytes));
    return ir_helper_if(ir, IR_IF_ZERO, place, place, &full, IR_ARGUMENTS(address, bytes, ir_const(ir, to_write)));
}

static void finish_straddling_store(CpuState *cpu, uint32_t size)
{
    htm_finish_straddling_store(&cpu->htm, size);
}

void finish_transactional_store(Translator *t, IrSize size, IrValue address)
{
    static const IrHelper helper = IR_HELPER(finish_straddling_store, 0, IR_VOID, IR_I32);
    IrRegion *ir = t->ir;
    IrValue changed = ir_xor(ir, IR_I32, last_byte(ir, size, address), address);
    IrValue straddles = ir_and_imm(ir, IR_I32, changed, htm_granule_size());
    ir_helper_if(ir, IR_IF_NONZERO, straddles, IR_NONE, &helper, IR_ARGUMENTS(ir_const(ir, 1u << size)));
}

static void poll_or_abandon(CpuState *cpu)
{
    if (!htm_poll(&cpu->htm))
        cpu->abandon(cpu);
}

void poll_transaction(Translator *t)
{
    /* Not IR_HELPER_FAULTS: a branch may have written its link register already, and a failure needs no state. */
    static const IrHelper helper = IR_HELPER(poll_or_abandon, 0, IR_VOID, IR_VOID);
    const size_t countdown = offsetof(CpuState, htm.tx.countdown);
    IrValue left = ir_sub_imm(t->ir, IR_I32, ir_load_field(t->ir, IR_SIZE_32, countdown), 1);
    ir_store_field(t->ir, IR_SIZE_32, countdown, left);
    ir_helper_if(t->ir, IR_IF_ZERO, left, IR_NONE, &helper, IR_ARGUMENTS(IR_NONE));
}
