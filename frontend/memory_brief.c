/* Brief transactions (see htm/brief.h), from TSTART to TCOMMIT without leaving translated code. */
#include "frontend/memory_brief.h"

#include "frontend/memory_modes.h"
#include "htm/brief.h"
#include "tcg-lite/vector.h"

#define BRIEF(member) offsetof(CpuState, htm.brief.member)

enum {
    WORD_MASK = sizeof(uint64_t) - 1,
    MOST_UNSPENT_STEPS = 64,
};
_Static_assert(HTM_BRIEF_STEPS + MOST_UNSPENT_STEPS < TRACE_BYTES / sizeof(TraceEntry),
               "a solo transaction's trace fits");

static IrEdge giving_up(const Translator *t)
{
    return ir_to_caller(CPU_EXIT_NOT_BRIEF, t->pc);
}

static bool is_solo(const Translator *t)
{
    return t->mode.brief == HTM_BRIEF_SOLO;
}

static Flow cross_after_instruction(Translator *t, CpuMode mode)
{
    return end_block(t, (BlockEnd){ .kind = END_CROSS, .mode = mode, .target = t->pc + 4 });
}

static IrValue load_saves_whole(IrRegion *ir)
{
    return ir_load_field(ir, IR_SIZE_8, offsetof(CpuState, saves_whole));
}

Flow start_brief(Translator *t, unsigned status_register)
{
    IrRegion *ir = t->ir;
    IrValue kind = ir_load_field(ir, IR_SIZE_8, BRIEF(kind));
    CpuMode solo = cpu_mode_inside(t->mode, HTM_BRIEF_SOLO);

    ir_branch_bits(ir, IR_EQ, kind, UINT32_MAX, ir_to_caller(CPU_EXIT_TSTART, t->pc + 4));
    ir_snapshot(ir, offsetof(CpuState, checkpoint), CPU_USUAL_CHECKPOINT | 1U << status_register, load_saves_whole(ir));
    ir_store_field(ir, IR_SIZE_64, BRIEF(start), ir_const(ir, t->pc));
    ir_store_field(ir, IR_SIZE_8, offsetof(CpuState, has_saved_vectors), ir_const(ir, false));
    trace_brief_start(ir);
    write_gpr_or_zr(t, status_register, ir_const(ir, 0));
    if (t->mode.memory == MEMORY_PLAIN)
        return cross_after_instruction(t, solo);
    ir_branch_bits(ir, IR_NE, kind, HTM_BRIEF_SOLO, crossing_to(solo, t->pc + 4));
    return cross_after_instruction(t, cpu_mode_inside(t->mode, HTM_BRIEF_LOGGED));
}

void demand_whole_checkpoint(Translator *t)
{
    ir_branch_bits(t->ir, IR_EQ, load_saves_whole(t->ir), UINT32_MAX, ir_to_caller(CPU_EXIT_SAVE_WHOLE, t->pc));
    t->unsaved = 0;
}

IR_LEAN static void save_fpsr(CpuState *cpu)
{
    cpu->checkpoint_fpsr = cpu_fpsr(cpu);
    cpu->has_saved_vectors = true;
}

void save_brief_vectors(Translator *t, IrValue has_saved)
{
    static const IrHelper helper = IR_HELPER(save_fpsr, IR_HELPER_LEAN, IR_VOID, IR_VOID);

    ir_vsnapshot(t->ir, offsetof(CpuState, checkpoint), has_saved);
    ir_helper_if(t->ir, IR_IF_ZERO, has_saved, IR_NONE, &helper, IR_ARGUMENTS(IR_NONE));
}

void spend_brief_steps(Translator *t)
{
    if (t->steps)
        ir_spend(t->ir, BRIEF(steps_left), ir_const(t->ir, t->steps), giving_up(t));
    t->steps = 0;
}

static void take_step(Translator *t)
{
    if (++t->steps == MOST_UNSPENT_STEPS)
        spend_brief_steps(t);
}

/* As htm_commit_solo(). */
static void commit_solo(IrRegion *ir)
{
    ir_store_field(ir, IR_SIZE_64, BRIEF(start), ir_const(ir, 0));
    ir_store_field(ir, IR_SIZE_64, BRIEF(undos_end), ir_load_field(ir, IR_SIZE_64, BRIEF(undos)));
    ir_store_field(ir, IR_SIZE_32, BRIEF(steps_left), ir_const(ir, HTM_BRIEF_STEPS));
    ir_add_field(ir, IR_SIZE_32, BRIEF(commits), ir_const(ir, 1));
    ir_store_field(ir, IR_SIZE_64, offsetof(CpuState, htm.monitor.state), ir_const(ir, HTM_MONITOR_OPEN));
}

static uint64_t commit_logged(CpuState *cpu)
{
    return htm_commit_brief(&cpu->htm);
}

Flow commit_brief(Translator *t)
{
    static const IrHelper helper = IR_HELPER(commit_logged, IR_HELPER_LEAN, IR_I64, IR_VOID);

    spend_brief_steps(t);
    if (is_solo(t) && !cpu_tracer) {
        commit_solo(t->ir);
    } else {
        IrValue verdict = cpu_tracer ? trace_brief_commit(t) : ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE));
        ir_branch_bits(t->ir, IR_NE, verdict, UINT32_MAX, ir_to_caller(CPU_EXIT_BRIEF_FAILED, t->pc + 4));
    }
    return cross_after_instruction(t, cpu_mode_outside(t->mode));
}

static void demand_alignment(Translator *t, IrSize size, IrValue address)
{
    if (size != IR_SIZE_8)
        ir_branch_bits(t->ir, IR_NE, address, (1U << size) - 1, giving_up(t));
}

/* The address of the word that an access lies in. One with a tag faults, or is never found claimed. */
static IrValue word_of(Translator *t, IrSize size, IrValue address)
{
    t->has_logged = true;
    demand_alignment(t, size, address);
    return size == IR_SIZE_64 ? address : ir_and_imm(t->ir, IR_I64, address, ~(uint64_t)WORD_MASK);
}

/* Shifts take their count modulo 64. */
static IrValue bit_offset(IrRegion *ir, IrSize size, IrValue address)
{
    return size == IR_SIZE_64 ? ir_const(ir, 0) : ir_shl_imm(ir, IR_I32, address, 3);
}

static IrValue filter_bit(IrRegion *ir, IrValue word)
{
    return ir_ror_imm(ir, IR_I32, word, IR_SIZE_64);
}

static uint64_t overlay(CpuState *cpu, uint64_t address, uint64_t word)
{
    return htm_brief_overlay(&cpu->htm, address, word);
}

static IrValue load_and_log(Translator *t, IrType type, IrSize size, bool is_signed, IrValue address)
{
    static const IrHelper helper = IR_HELPER(overlay, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I64);
    IrRegion *ir = t->ir;
    IrValue word = word_of(t, size, address);
    IrValue index = lock_index_of(ir, word);

    prefetch_if_updated(t, word, index);
    IrValue entry = ir_load_field(ir, IR_SIZE_64, BRIEF(reads_end));
    STORE_MEMBER(ir, entry, HtmBriefRead, lock_index, index);
    STORE_MEMBER(ir, entry, HtmBriefRead, address, word);
    STORE_MEMBER(ir, entry, HtmBriefRead, version, ir_load(ir, IR_I32, IR_SIZE_32, false, lock_at(ir, index)));
    IrValue value = ir_load(ir, IR_I64, IR_SIZE_64, false, word);
    STORE_MEMBER(ir, entry, HtmBriefRead, value, value);
    ir_add_field(ir, IR_SIZE_64, BRIEF(reads_end), ir_const(ir, sizeof(HtmBriefRead)));

    IrValue bit = filter_bit(ir, word);
    IrValue written = ir_shr(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, BRIEF(filter)), bit);
    value = ir_helper_if(ir, IR_IF_ODD, written, value, &helper, IR_ARGUMENTS(word, value));
    return ir_extend(ir, type, size, is_signed, ir_shr(ir, IR_I64, value, bit_offset(ir, size, address)));
}

static void log_store(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue word = word_of(t, size, address), offset = bit_offset(ir, size, address);
    IrValue index = lock_index_of(ir, word), entry = ir_load_field(ir, IR_SIZE_64, BRIEF(writes_end));

    STORE_MEMBER(ir, entry, HtmBriefWrite, lock_index, index);
    STORE_MEMBER(ir, entry, HtmBriefWrite, version, ir_load(ir, IR_I32, IR_SIZE_32, false, lock_at(ir, index)));
    STORE_MEMBER(ir, entry, HtmBriefWrite, address, word);
    STORE_MEMBER(ir, entry, HtmBriefWrite, value, ir_shl(ir, IR_I64, value, offset));
    STORE_MEMBER(ir, entry, HtmBriefWrite, mask,
                 ir_shl(ir, IR_I64, ir_const(ir, UINT64_MAX >> (64 - (8 << size))), offset));
    ir_add_field(ir, IR_SIZE_64, BRIEF(writes_end), ir_const(ir, sizeof(HtmBriefWrite)));
    ir_or_field(ir, IR_SIZE_64, BRIEF(filter), ir_shl(ir, IR_I64, ir_const(ir, 1), filter_bit(ir, word)));
}

/* The log's end moves last, since a store that faults must not be undone. */
static void store_in_place(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue word = word_of(t, size, address), entry = ir_load_field(ir, IR_SIZE_64, BRIEF(undos_end));

    STORE_MEMBER(ir, entry, HtmUndo, address, word);
    STORE_MEMBER(ir, entry, HtmUndo, word, ir_load(ir, IR_I64, IR_SIZE_64, false, word));
    ir_store(ir, size, address, value);
    ir_add_field(ir, IR_SIZE_64, BRIEF(undos_end), ir_const(ir, sizeof(HtmUndo)));
    take_step(t);
}

/* An access that goes by words checks each of those too. A tracer takes each access to lie in one granule. */
static void check_access(Translator *t, IrSize size, Ordering ordering, IrValue address, bool is_by_words)
{
    check_stack_alignment(t);
    if ((ordering != ORDER_PLAIN || cpu_tracer) && (!is_by_words || size == IR_SIZE_128))
        demand_alignment(t, size, address);
}

static IrValue high_word_of(IrRegion *ir, IrValue address)
{
    return ir_add_imm(ir, IR_I64, address, sizeof(uint64_t));
}

static IrValue load_vector_and_log(Translator *t, IrSize size, IrValue address)
{
    IrValue low = ir_to_vector(t->ir, IR_I64, load_and_log(t, IR_I64, MIN(size, IR_SIZE_64), false, address));

    if (size < IR_SIZE_128)
        return low;
    return ir_vinsert(t->ir, IR_SIZE_64, low, 1,
                      load_and_log(t, IR_I64, IR_SIZE_64, false, high_word_of(t->ir, address)));
}

IrValue brief_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address)
{
    check_access(t, size, ordering, address, !is_solo(t));
    if (!is_solo(t))
        return type == IR_V128 ? load_vector_and_log(t, size, address)
                               : load_and_log(t, type, size, is_signed, address);
    take_step(t);
    return ir_load(t->ir, type, size, is_signed, address);
}

void brief_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value)
{
    void (*store)(Translator *, IrSize, IrValue, IrValue) = is_solo(t) ? store_in_place : log_store;
    IrRegion *ir = t->ir;

    check_access(t, size, ordering, address, true);
    store(t, MIN(size, IR_SIZE_64), address, ir_is_vector(ir, value) ? ir_from_vector(ir, IR_I64, value) : value);
    if (size < IR_SIZE_128)
        return;
    /* The tracer counts on an entry for each word that is to be undone. */
    if (is_solo(t))
        trace_access(t, TRACE_WRITE, IR_SIZE_64, high_word_of(ir, address));
    store(t, IR_SIZE_64, high_word_of(ir, address), ir_vextract(ir, IR_SIZE_64, value, 1));
}
