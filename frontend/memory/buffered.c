/*
 * The buffered engine's model. Translated code itself finds a granule that the transaction already holds, and logs a
 * load from one that it does not; a lean helper adds a granule; and a full helper does what is left, which may be to
 * fail. htm/transaction/lines.h gives the rules.
 *
 * A committed transaction is one event and a full barrier, so nothing inside one needs ordering.
 */
#include "htm/transaction/buffered.h"
#include "frontend/memory/exclusive.h"
#include "frontend/memory/logging.h"
#include "frontend/memory/masked.h"
#include "frontend/memory/model.h"
#include "htm/pages/access.h"
#include "htm/transaction/lines.h"

#include <glib.h>

enum {
    DEPTH = offsetof(CpuState, htm.tx.depth),
    LOG_END = offsetof(CpuState, htm.tx.log_end),
    LOG_NEXT = offsetof(CpuState, htm.tx.log_next), /* What LOG_END becomes, once the load is made. */
};

IR_LEAN static void *open_to_read(CpuState *cpu, uint64_t address, uint32_t size)
{
    cpu->htm.tx.log_next = cpu->htm.tx.log_end;
    return htm_open_quickly_to_read(&cpu->htm, untagged(address), size);
}

IR_LEAN static void *open_to_write(CpuState *cpu, uint64_t address, uint32_t size)
{
    return htm_open_quickly_to_write(&cpu->htm, untagged(address), size);
}

/* It does not return if the transaction fails. */
static void *open_or_unwind(CpuState *cpu, uint64_t address, uint32_t size, uint32_t to_write)
{
    void *place = htm_open(&cpu->htm, untagged(address), size, to_write);
    if (!place)
        cpu->host->unwind(cpu);
    return place;
}

static IrValue last_byte(IrRegion *ir, IrSize size, IrValue address)
{
    return ir_add_imm(ir, IR_I64, address, (1u << size) - 1);
}

static uint64_t granule_size(const Translator *t)
{
    return UINT64_C(1) << t->config->granule_bits;
}

static IrValue first_line_in_slot(Translator *t, IrValue address)
{
    IrRegion *ir = t->ir;
    IrValue slot = ir_and_imm(ir, IR_I32, ir_shr_imm(ir, IR_I32, address, t->config->granule_bits), HTM_SLOTS - 1);
    IrValue slots = ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, transaction.slots));
    return ir_load(ir, IR_I64, IR_SIZE_64, false, ir_add(ir, IR_I64, slots, ir_shl_imm(ir, IR_I64, slot, IR_SIZE_64)));
}

/* The place of the access in `line`, unless `trouble` is nonzero: then the helpers find it. */
static IrValue place_unless(IrRegion *ir, IrValue trouble, IrValue line, IrSize size, bool to_write, IrValue address)
{
    static const IrHelper lean[] = {
        IR_HELPER(open_to_read, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I32),
        IR_HELPER(open_to_write, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I32),
    };
    static const IrHelper full = IR_HELPER(open_or_unwind, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32, IR_I32);
    IrValue place = ir_add(ir, IR_I64, LOAD_MEMBER(ir, line, HtmLine, displacement), address);
    IrValue bytes = ir_const(ir, 1u << size);

    place = ir_helper_if(ir, IR_IF_NONZERO, trouble, place, &lean[to_write], IR_ARGUMENTS(address, bytes));
    return ir_helper_if(ir, IR_IF_ZERO, place, place, &full, IR_ARGUMENTS(address, bytes, ir_const(ir, to_write)));
}

/* Yields the host address at which the transaction makes an access: one in its own copy of the granule. */
static IrValue place_in_copy(Translator *t, const MemoryAccess *access)
{
    IrRegion *ir = t->ir;
    IrValue address = access->address;
    IrSize size = access->size;
    bool to_write = access->kind != ACCESS_READ;
    IrValue line = first_line_in_slot(t, address);
    IrValue wanted = ir_or_imm(ir, IR_I64, last_byte(ir, size, address), granule_size(t) - 1);
    IrValue tag = to_write ? LOAD_MEMBER(ir, line, HtmLine, write_tag) : LOAD_MEMBER(ir, line, HtmLine, read_tag);
    return place_unless(ir, ir_xor(ir, IR_I64, wanted, tag), line, size, to_write, address);
}

/* Fills in the entry at the log's end, but for its value. */
static void draft_entry(Translator *t, IrSize size, IrValue address)
{
    IrRegion *ir = t->ir;
    IrValue index = lock_index_of(t, address);

    prefetch_if_updated(t, address, index);
    IrValue entry = ir_load_field(ir, IR_SIZE_64, LOG_END);

    STORE_MEMBER(ir, entry, HtmRead, lock_index, index);
    STORE_MEMBER(ir, entry, HtmRead, version, load_version(t, index));
    STORE_MEMBER(ir, entry, HtmRead, address, address);
    /* This clears `is_claimed` too. */
    ir_store(ir, IR_SIZE_32, ir_add_imm(ir, IR_I64, entry, offsetof(HtmRead, unused_bits)),
             ir_const(ir, 64 - (8u << size)));
}

/*
 * Loads an integer, zero-extended. This is quicker than place_in_copy() where the granule is new to the transaction.
 *
 * There is no branch between the two good cases. An empty slot displaces nothing, and its entry is kept; a line
 * displaces the load into its copy, and the entry is left beyond the log's end.
 */
static IrValue logged_load(Translator *t, IrSize size, IrValue address)
{
    IrRegion *ir = t->ir;

    /* In this order, few values are live at once. */
    draft_entry(t, size, address);
    IrValue line = first_line_in_slot(t, address);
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

static IrValue load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed)
{
    /* The stack is mostly read where it has just been written. */
    if (type == IR_V128 || t->is_on_stack)
        return ir_load(t->ir, type, access->size, is_signed, place_in_copy(t, access));
    IrValue value = logged_load(t, access->size, access->address);
    return is_signed ? ir_extend(t->ir, type, access->size, true, value) : value;
}

static void finish_straddling_store(CpuState *cpu, uint32_t size)
{
    htm_finish_straddling_store(&cpu->htm, size);
}

static void store(Translator *t, const MemoryAccess *access, IrValue value)
{
    static const IrHelper helper = IR_HELPER(finish_straddling_store, 0, IR_VOID, IR_I32);
    IrRegion *ir = t->ir;
    IrSize size = access->size;

    ir_store(ir, size, place_in_copy(t, access), value);
    if (access->must_align || size == IR_SIZE_8)
        return;
    IrValue changed = ir_xor(ir, IR_I32, last_byte(ir, size, access->address), access->address);
    IrValue straddles = ir_and_imm(ir, IR_I32, changed, granule_size(t));
    ir_helper_if(ir, IR_IF_NONZERO, straddles, IR_NONE, &helper, IR_ARGUMENTS(ir_const(ir, 1U << size)));
}

static IrValue atomic(Translator *t, const MemoryAccess *access, IrAtomic kind, IrValue value, IrValue expected)
{
    return ir_atomic(t->ir, kind, access->size, place_in_copy(t, access), value, expected);
}

static void compare_swap_in_copy(CpuState *cpu, uint64_t address, uint64_t low, uint64_t high)
{
    const uint64_t value[] = { low, high };
    htm_host_compare_swap(open_or_unwind(cpu, address, sizeof value, true), sizeof value, cpu->pair, value);
}

static WideValue compare_swap_pair(Translator *t, const MemoryAccess *access, WideValue value, WideValue expected)
{
    static const IrHelper helper = IR_HELPER(compare_swap_in_copy, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I64, IR_I64);
    return exclusive_compare_swap_pair(t, &helper, access, value, expected);
}

static void load_piece(CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    htm_host_move(bytes, open_or_unwind(cpu, address, size, false), size);
}

static void store_piece(CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    htm_host_move(open_or_unwind(cpu, address, size, true), bytes, size);
    if (htm_tag_of(address) != htm_tag_of(address + size - 1))
        htm_finish_straddling_store(&cpu->htm, size);
}

static IrValue place_masked(Translator *t, const MemoryAccess *access, IrValue value)
{
    return masked_place_by_pieces(t, access, value, access->kind == ACCESS_READ ? load_piece : store_piece, false);
}

/* ---- The transaction's course ---- */

static void poll_or_unwind(CpuState *cpu)
{
    if (!htm_poll(&cpu->htm))
        cpu->host->unwind(cpu);
}

static void poll_in_loop(Translator *t)
{
    /* Not IR_HELPER_FAULTS: a branch may have written its link register already, and a failure needs no state. */
    static const IrHelper helper = IR_HELPER(poll_or_unwind, 0, IR_VOID, IR_VOID);
    const size_t countdown = offsetof(CpuState, htm.tx.countdown);
    IrValue left = ir_sub_imm(t->ir, IR_I32, ir_load_field(t->ir, IR_SIZE_32, countdown), 1);
    ir_store_field(t->ir, IR_SIZE_32, countdown, left);
    ir_helper_if(t->ir, IR_IF_ZERO, left, IR_NONE, &helper, IR_ARGUMENTS(IR_NONE));
}

/* The runtime saves all the other parts at once, so one test covers them. */
static Flow extend_checkpoint(Translator *t, G_GNUC_UNUSED unsigned parts)
{
    if (!t->has_saved_vectors) {
        IrValue saved = ir_load_field(t->ir, IR_SIZE_8, offsetof(CpuState, transaction.saved_parts));
        ir_branch_bits(t->ir, IR_EQ, saved, ARCH_VECTORS, ir_to_caller(CPU_EXIT_SAVE_ALL, t->pc));
    }
    t->has_saved_vectors = true;
    return FLOW_CONTINUE;
}

static IrValue read_depth(Translator *t)
{
    return ir_load_field(t->ir, IR_SIZE_32, DEPTH);
}

static Flow start_nested(Translator *t, unsigned status_register)
{
    IrRegion *ir = t->ir;
    IrValue depth = ir_add_imm(ir, IR_I32, read_depth(t), 1);

    ir_store_field(ir, IR_SIZE_64, offsetof(CpuState, exit_value), ir_const(ir, HTM_NEST));
    ir_branch_bits(ir, IR_NE, depth, HTM_MAX_DEPTH + 1, ir_to_caller(CPU_EXIT_TX_FAILURE, t->pc));
    ir_store_field(ir, IR_SIZE_32, DEPTH, depth);
    write_gpr_or_zr(t, status_register, ir_const(ir, 0));
    return FLOW_CONTINUE;
}

/* The outermost commit changes the mode, so the runtime makes it. */
static Flow commit(Translator *t)
{
    IrValue depth = ir_sub_imm(t->ir, IR_I32, read_depth(t), 1);

    ir_branch_bits(t->ir, IR_EQ, depth, HTM_MAX_DEPTH, ir_to_caller(CPU_EXIT_TCOMMIT, t->pc + 4));
    ir_store_field(t->ir, IR_SIZE_32, DEPTH, depth);
    return FLOW_CONTINUE;
}

const MemoryModel buffered_model = {
    .name = "transactional",
    .engine = HTM_BUFFERED,
    .load = load,
    .store = store,
    .atomic = atomic,
    .compare_swap_pair = compare_swap_pair,
    .load_exclusive = exclusive_load,
    .store_exclusive = exclusive_store,
    .place_masked = place_masked,
    .start_transaction = start_nested,
    .extend_checkpoint = extend_checkpoint,
    .commit_transaction = commit,
    .transaction_depth = read_depth,
    .close_loop = poll_in_loop,
};
