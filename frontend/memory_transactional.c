/*
 * Accesses inside a transaction. Translated code itself finds a granule that the transaction already holds, and logs
 * a load from one that it does not; a lean helper adds a granule; and a full helper does what is left, which may be to
 * fail. htm/lines.h gives the rules.
 */
#include "frontend/memory_modes.h"
#include "htm/lines.h"
#include "htm/transaction.h"

enum {
    LOG_END = offsetof(CpuState, htm.tx.log_end),
    LOG_NEXT = offsetof(CpuState, htm.tx.log_next), /* What LOG_END becomes, once the load is made. */
};

static void *open_to_read(CpuState *cpu, uint64_t address, uint32_t size)
{
    cpu->htm.tx.log_next = cpu->htm.tx.log_end;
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

static IrValue last_byte(IrRegion *ir, IrSize size, IrValue address)
{
    return ir_add_imm(ir, IR_I64, address, (1u << size) - 1);
}

static IrValue tag_of(IrRegion *ir, IrValue address)
{
    return ir_or_imm(ir, IR_I64, address, htm_granule_size() - 1);
}

static IrValue first_line_in_slot(IrRegion *ir, IrValue address)
{
    IrValue slot = ir_and_imm(ir, IR_I32, ir_shr_imm(ir, IR_I32, address, htm_settings.granule_bits), HTM_SLOTS - 1);
    IrValue slots = ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, slots));
    return ir_load(ir, IR_I64, IR_SIZE_64, false, ir_add(ir, IR_I64, slots, ir_shl_imm(ir, IR_I64, slot, IR_SIZE_64)));
}

static IrValue place_unless(IrRegion *ir, IrValue trouble, IrValue line, IrSize size, bool to_write, IrValue address)
{
    static const IrHelper lean[] = {
        IR_HELPER(open_to_read, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I32),
        IR_HELPER(open_to_write, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I32),
    };
    static const IrHelper full = IR_HELPER(open_or_abandon, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32, IR_I32);
    IrValue place = ir_add(ir, IR_I64, LOAD_MEMBER(ir, line, HtmLine, displacement), address);
    IrValue bytes = ir_const(ir, 1u << size);

    place = ir_helper_if(ir, IR_IF_NONZERO, trouble, place, &lean[to_write], IR_ARGUMENTS(address, bytes));
    return ir_helper_if(ir, IR_IF_ZERO, place, place, &full, IR_ARGUMENTS(address, bytes, ir_const(ir, to_write)));
}

IrValue transactional_place(Translator *t, IrSize size, bool to_write, IrValue address)
{
    IrRegion *ir = t->ir;
    IrValue line = first_line_in_slot(ir, address);
    IrValue wanted = tag_of(ir, last_byte(ir, size, address));
    IrValue tag = to_write ? LOAD_MEMBER(ir, line, HtmLine, write_tag) : LOAD_MEMBER(ir, line, HtmLine, read_tag);
    return place_unless(ir, ir_xor(ir, IR_I64, wanted, tag), line, size, to_write, address);
}

IrValue lock_index_of(IrRegion *ir, IrValue address)
{
    /* The host can rotate without a move. */
    IrValue granule = ir_ror_imm(ir, IR_I64, address, htm_settings.granule_bits);
    return ir_shr_imm(ir, IR_I64, ir_mul_imm(ir, IR_I64, granule, HTM_LOCK_STRIDE), HTM_LOCK_SHIFT);
}

IrValue lock_at(IrRegion *ir, IrValue index)
{
    return ir_add(ir, IR_I64, ir_const(ir, (uintptr_t)htm_locks), ir_shl_imm(ir, IR_I64, index, IR_SIZE_64));
}

/* A guess: a store with this load's size and address differs from it only in its register and one bit. */
static bool is_followed_by_store(const Translator *t)
{
    enum {
        LOOK_AHEAD = 6,
        LOADS = 1 << 22,
        REGISTER = 31
    };
    uint32_t word;

    for (unsigned i = 1; i <= LOOK_AHEAD && t->source->fetch(t->source, t->pc + 4 * i, &word); i++)
        if (((word ^ t->word) & ~REGISTER) == LOADS)
            return true;
    return false;
}

void prefetch_if_updated(Translator *t, IrValue address, IrValue lock_index)
{
    if (!is_followed_by_store(t))
        return;
    ir_prefetch(t->ir, true, address);
    ir_prefetch(t->ir, true, lock_at(t->ir, lock_index));
    if (cpu_tracer)
        prefetch_write_record(t->ir, lock_index);
}

/* Fills in the entry at the log's end, but for its value. */
static void draft_entry(Translator *t, IrSize size, IrValue address)
{
    IrRegion *ir = t->ir;
    IrValue index = lock_index_of(ir, address);

    prefetch_if_updated(t, address, index);
    IrValue entry = ir_load_field(ir, IR_SIZE_64, LOG_END);

    STORE_MEMBER(ir, entry, HtmRead, lock_index, index);
    STORE_MEMBER(ir, entry, HtmRead, version, ir_load(ir, IR_I32, IR_SIZE_32, false, lock_at(ir, index)));
    STORE_MEMBER(ir, entry, HtmRead, address, address);
    /* This clears `is_claimed` too. */
    ir_store(ir, IR_SIZE_32, ir_add_imm(ir, IR_I64, entry, offsetof(HtmRead, unused_bits)),
             ir_const(ir, 64 - (8u << size)));
}

/*
 * There is no branch between the two good cases. An empty slot displaces nothing, and its entry is kept; a line
 * displaces the load into its copy, and the entry is left beyond the log's end.
 */
IrValue logged_load(Translator *t, IrSize size, IrValue address)
{
    IrRegion *ir = t->ir;

    /* In this order, few values are live at once. */
    draft_entry(t, size, address);
    IrValue line = first_line_in_slot(ir, address);
    IrValue step = LOAD_MEMBER(ir, line, HtmLine, log_step);
    ir_store_field(ir, IR_SIZE_64, LOG_NEXT, ir_add(ir, IR_I64, step, ir_load_field(ir, IR_SIZE_64, LOG_END)));

    IrValue trouble = ir_xor(ir, IR_I64, LOAD_MEMBER(ir, line, HtmLine, read_tag), address);
    trouble = ir_and(ir, IR_I64, trouble, LOAD_MEMBER(ir, line, HtmLine, tag_mask));
    trouble = ir_or(ir, IR_I64, trouble, ir_and_imm(ir, IR_I64, address, ~untagged(UINT64_MAX) | ((1u << size) - 1)));
    trouble =
        ir_or(ir, IR_I64, trouble, ir_and_imm(ir, IR_I32, ir_load_field(ir, IR_SIZE_32, LOG_NEXT), HTM_LOG_BYTES));

    IrValue value = ir_load(ir, IR_I64, size, false, place_unless(ir, trouble, line, size, false, address));
    STORE_MEMBER(ir, ir_load_field(ir, IR_SIZE_64, LOG_END), HtmRead, value, value);
    ir_store_field(ir, IR_SIZE_64, LOG_END, ir_load_field(ir, IR_SIZE_64, LOG_NEXT));
    return value;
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
