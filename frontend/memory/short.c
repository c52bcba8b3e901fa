#include "frontend/memory/short.h"

#include "frontend/instrument/observer.h"
#include "frontend/instrument/trace.h"
#include "htm/transaction/short.h"
#include "tcg-lite/vector.h"

#include <glib.h>

#define TRANSACTION(member) offsetof(CpuState, transaction.member)

enum {
    MOST_UNSPENT_STEPS = 64,
    /* These bits tell the engines apart. */
    IS_SHORT = HTM_WORD_LOG & HTM_IN_PLACE,
    IS_IN_PLACE = HTM_WORD_LOG ^ HTM_IN_PLACE,
};
_Static_assert(IS_SHORT != 0 && !(HTM_BUFFERED & IS_SHORT) && !(HTM_WORD_LOG & IS_IN_PLACE), "one test tells each");
_Static_assert(HTM_SHORT_STEPS + MOST_UNSPENT_STEPS < TRACE_BYTES / sizeof(TraceEntry),
               "an in-place transaction's trace fits");

static IrEdge abandoning(const Translator *t)
{
    return ir_to_caller(CPU_EXIT_ABANDON, t->pc);
}

static Flow cross_after_instruction(Translator *t, CpuMode mode)
{
    return end_block(t, (BlockEnd){ .kind = END_CROSS, .mode = mode, .target = t->pc + 4 });
}

/* ---- The checkpoint ---- */

static IrValue saves_all_integers(IrRegion *ir)
{
    return ir_load_field(ir, IR_SIZE_8, TRANSACTION(saves_all_integers));
}

void demand_all_integers(Translator *t)
{
    ir_branch_bits(t->ir, IR_EQ, saves_all_integers(t->ir), UINT32_MAX, ir_to_caller(CPU_EXIT_SAVE_INTEGERS, t->pc));
    t->shorts.unsaved = 0;
}

IR_LEAN static void save_fpsr(CpuState *cpu)
{
    cpu->transaction.checkpoint.fpsr = cpu_fpsr(cpu);
    cpu->transaction.saved_parts = ARCH_VECTORS;
}

Flow short_extend_checkpoint(Translator *t, unsigned parts)
{
    static const IrHelper helper = IR_HELPER(save_fpsr, IR_HELPER_LEAN, IR_VOID, IR_VOID);

    if (parts != ARCH_VECTORS)
        return FLOW_ABANDON;
    if (!t->has_saved_vectors) {
        IrValue saved = ir_load_field(t->ir, IR_SIZE_8, TRANSACTION(saved_parts));
        ir_vsnapshot(t->ir, TRANSACTION(checkpoint.registers), saved);
        ir_helper_if(t->ir, IR_IF_ZERO, saved, IR_NONE, &helper, IR_ARGUMENTS(IR_NONE));
    }
    t->has_saved_vectors = true;
    return FLOW_CONTINUE;
}

/* ---- Steps ---- */

static void spend_steps(Translator *t)
{
    if (t->shorts.steps)
        ir_spend(t->ir, SHORT_FIELD(steps_left), ir_const(t->ir, t->shorts.steps), abandoning(t));
    t->shorts.steps = 0;
}

void short_take_step(Translator *t)
{
    if (++t->shorts.steps == MOST_UNSPENT_STEPS)
        spend_steps(t);
}

/* A loop that logs something needs no step: it ends when the log is full. */
void short_close_loop(Translator *t)
{
    t->shorts.steps += !t->shorts.has_logged && !t->shorts.steps;
}

void short_begin_block(Translator *t)
{
    t->shorts = (ShortBlock){ .unsaved = ~CPU_USUAL_CHECKPOINT };
}

void short_end_block(Translator *t)
{
    if (t->end.kind != END_EXIT)
        spend_steps(t);
}

/* ---- Start and commit ---- */

Flow short_start(Translator *t, unsigned status_register)
{
    IrRegion *ir = t->ir;

    if (!config_allows_short_cuts(t->config) || t->mode.is_watched || t->segments > 1)
        return exit_after_instruction(t, CPU_EXIT_TSTART);
    IrValue engine = ir_load_field(ir, IR_SIZE_8, SHORT_FIELD(next_engine));
    ir_branch_bits(ir, IR_EQ, engine, IS_SHORT, ir_to_caller(CPU_EXIT_TSTART, t->pc + 4));
    ir_snapshot(ir, TRANSACTION(checkpoint.registers), CPU_USUAL_CHECKPOINT | 1U << status_register,
                saves_all_integers(ir));
    ir_store_field(ir, IR_SIZE_64, TRANSACTION(checkpoint.registers.pc), ir_address(ir, t->pc + 4));
    ir_store_field(ir, IR_SIZE_8, TRANSACTION(saved_parts), ir_const(ir, 0));
    ir_store_field(ir, IR_SIZE_8, offsetof(CpuState, htm.engine), engine);
    OBSERVE(t, start_short, t);
    write_gpr_or_zr(t, status_register, ir_const(ir, 0));

    /* The word-log engine needs guards around it. */
    CpuMode in_place = cpu_mode_inside(t->mode, MEMORY_IN_PLACE);
    if (!t->model->guard)
        return cross_after_instruction(t, in_place);
    ir_branch_bits(ir, IR_NE, engine, IS_IN_PLACE, crossing_to(t, in_place, t->pc + 4));
    return cross_after_instruction(t, cpu_mode_inside(t->mode, MEMORY_WORD_LOG));
}

void short_begin_commit(Translator *t)
{
    spend_steps(t);
    OBSERVE(t, before_short_commit, t);
}

Flow short_end_commit(Translator *t)
{
    return cross_after_instruction(t, cpu_mode_outside(t->mode));
}

IrValue short_depth(Translator *t)
{
    return ir_const(t->ir, 1);
}

/* ---- Accesses ---- */

void short_demand_alignment(Translator *t, IrSize size, IrValue address)
{
    if (size == IR_SIZE_8 || (address == t->shorts.aligned && size <= t->shorts.aligned_to))
        return;
    ir_branch_bits(t->ir, IR_NE, address, (1U << size) - 1, abandoning(t));
    t->shorts.aligned = address;
    t->shorts.aligned_to = size;
}

/* An address that still has a tag faults, or its page is never found claimed. */
IrValue short_word_of(Translator *t, IrSize size, IrValue address)
{
    t->shorts.has_logged = true;
    short_demand_alignment(t, size, address);
    return size == IR_SIZE_64 ? address : ir_and_imm(t->ir, IR_I64, address, -sizeof(uint64_t));
}

void short_store_words(Translator *t, const MemoryAccess *access, IrValue value,
                       void (*store_word)(Translator *t, IrSize size, IrValue address, IrValue value))
{
    IrRegion *ir = t->ir;
    IrValue low = ir_is_vector(ir, value) ? ir_from_vector(ir, IR_I64, value) : value;

    store_word(t, MIN(access->size, IR_SIZE_64), access->address, low);
    if (access->size == IR_SIZE_128)
        store_word(t, IR_SIZE_64, ir_add_imm(ir, IR_I64, access->address, sizeof(uint64_t)),
                   ir_vextract(ir, IR_SIZE_64, value, 1));
}
