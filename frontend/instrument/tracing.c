#include "frontend/instrument/tracing.h"

#include "frontend/memory/masked.h"
#include "frontend/memory/model.h"
#include "htm/transaction/transaction.h"

#define FIELD(member) (self->state_offset + offsetof(CpuTrace, member))

static const Tracer *tracer_of(const Observer *self)
{
    return (const Tracer *)self;
}

/* The end moves last, so that an instruction which is interrupted here and run again leaves one entry. */
static void append_entry(const Observer *self, Translator *t, TraceAction action, IrValue address)
{
    IrRegion *ir = t->ir;
    HtmEngine engine = t->model->engine;
    IrValue entry = ir_load_field(ir, IR_SIZE_64, FIELD(end));

    /* An in-place transaction runs out of steps first, and only the kinds and sizes of its accesses are of use. */
    if (engine == HTM_WORD_LOG)
        ir_branch_bits(ir, IR_NE, entry, TRACE_BYTES, ir_to_caller(CPU_EXIT_ABANDON, t->pc));
    if (engine == HTM_IN_PLACE)
        ir_store(ir, IR_SIZE_32, ir_add_imm(ir, IR_I64, entry, sizeof(uint32_t)), ir_const(ir, action >> 32));
    else
        ir_store(ir, IR_SIZE_64, entry, ir_const(ir, action));
    if (address != IR_NONE)
        ir_store(ir, IR_SIZE_64, ir_add_imm(ir, IR_I64, entry, offsetof(TraceEntry, address)), address);
    if (htm_is_short(engine)) {
        ir_add_field(ir, IR_SIZE_64, FIELD(end), ir_const(ir, sizeof(TraceEntry)));
        return;
    }
    IrValue end = ir_add_imm(ir, IR_I64, entry, sizeof(TraceEntry));
    ir_store_field(ir, IR_SIZE_64, FIELD(end), end);
    ir_helper_if(ir, IR_IF_NONZERO, ir_and_imm(ir, IR_I32, end, TRACE_BYTES), IR_NONE, tracer_of(self)->full,
                 IR_ARGUMENTS(IR_NONE));
}

/* ---- Accesses ---- */

static void append_pieces(CpuState *cpu, const Tracer *tracer, TraceAction action, uint64_t address, IrVector mask)
{
    CpuTrace *trace = trace_of(tracer, cpu);

    if (((uintptr_t)trace->end + sizeof mask * sizeof(TraceEntry)) & TRACE_BYTES)
        ((void (*)(CpuState *))tracer->full->function)(cpu);
    trace->pieces_pc = trace_address(action);
    trace->piece_count = 0;
    for (unsigned bits = masked_bits(mask); bits; trace->piece_count++) {
        Piece piece = masked_take_piece(&bits);
        *trace->end++ = (TraceEntry){ action | trace_action(0, piece.size, 0), untagged(address + piece.offset) };
    }
}

void trace_drop_unreached_pieces(CpuTrace *trace, uint64_t last_address)
{
    for (; trace->piece_count > 1 && trace->end > trace->start; trace->piece_count--, trace->end--)
        if (trace_address(trace->end[-1].action) != trace->pieces_pc || trace->end[-1].address <= last_address)
            return;
}

static void trace_inside(const Observer *self, Translator *t, const MemoryAccess *access)
{
    static const IrHelper helper = IR_HELPER(append_pieces, 0, IR_VOID, IR_I64, IR_I64, IR_I64, IR_V128);
    IrRegion *ir = t->ir;
    TraceKind kind = (TraceKind)access->kind;

    if (access->mask != IR_NONE) {
        IrValue action = ir_const(ir, trace_action(kind, 0, t->pc));
        ir_helper(ir, &helper, IR_ARGUMENTS(ir_const(ir, (uintptr_t)self), action, access->address, access->mask));
        return;
    }
    append_entry(self, t, trace_action(kind, 1U << access->size, t->pc), access->address);
    /* The client takes each access of a short transaction to lie in one granule. */
    if (t->model->demand_alignment)
        t->model->demand_alignment(t, access->size, access->address);
    /* And it counts on an entry for each word of the undo log. */
    if (t->model->engine == HTM_IN_PLACE && kind == TRACE_WRITE && access->size == IR_SIZE_128)
        append_entry(self, t, trace_action(kind, sizeof(uint64_t), t->pc),
                     ir_add_imm(ir, IR_I64, access->address, sizeof(uint64_t)));
}

static void note_store(const Observer *self, Translator *t, const MemoryAccess *access)
{
    IrRegion *ir = t->ir;
    TraceAction action = trace_action((TraceKind)access->kind, 1U << access->size, t->pc);
    unsigned base = decode_rn(t->word);
    bool is_atomic = access->kind == ACCESS_ATOMIC, is_local = !is_atomic && (base == CPU_SP || base == CPU_FP);

    /* Some atomics take the granule's lock even in the direct model. */
    if (t->mode.memory != MEMORY_DIRECT || is_atomic || t->mode.is_watched) {
        ir_store_field(ir, IR_SIZE_64, FIELD(store.action), ir_const(ir, action));
        ir_store_field(ir, IR_SIZE_64, FIELD(store.sp), is_local ? ir_const(ir, 0) : ir_get(ir, CPU_SP));
        if (!is_local) {
            ir_store_field(ir, IR_SIZE_64, FIELD(store.fp), ir_get(ir, CPU_FP));
            ir_store_field(ir, IR_SIZE_64, FIELD(store.lr), ir_get(ir, CPU_LR));
        }
    }
}

static void trace_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    if (in_transaction(t))
        trace_inside(self, t, access);
    else if (access->kind != ACCESS_READ || tracer_of(self)->notes_loads)
        note_store(self, t, access);
}

static void prefetch_write_record(const Observer *self, Translator *t, IrValue lock_index)
{
    const Tracer *tracer = tracer_of(self);
    IrValue index = ir_and_imm(t->ir, IR_I32, lock_index, tracer->write_record_count - 1);
    IrValue offset = ir_shl_imm(t->ir, IR_I64, index, __builtin_ctz(tracer->write_record_size));

    ir_prefetch(t->ir, true, ir_add_imm(t->ir, IR_I64, offset, (intptr_t)tracer->write_records));
}

/* ---- Instructions and blocks ---- */

/* A short transaction is looked at only at its commit, and an in-place one is never to blame for anything. */
/* The scheduler may have paused the block before this one half-way. In a scheduled run `block` is otherwise 0 here. */
static void count_paused_block(const Observer *self, Translator *t)
{
    IrRegion *ir = t->ir;
    IrValue start = ir_load_field(ir, IR_SIZE_32, FIELD(block));
    IrValue was_paused = ir_sar_imm(ir, IR_I64, ir_sub(ir, IR_I64, ir_const(ir, 0), start), 63);
    IrValue count = ir_shr_imm(ir, IR_I32, ir_sub(ir, IR_I32, ir_const(ir, (uint32_t)t->block), start), 2);

    ir_add_field(ir, IR_SIZE_64, FIELD(instructions), ir_and(ir, IR_I64, count, was_paused));
}

static void trace_instruction(const Observer *self, Translator *t)
{
    HtmEngine engine = t->model->engine;

    if (engine == HTM_BUFFERED && t->pc == t->block) {
        if (t->mode.counting != COUNT_NOTHING)
            count_paused_block(self, t);
        ir_store_field(t->ir, IR_SIZE_32, FIELD(block), ir_const(t->ir, (uint32_t)t->block));
    }
    if (engine == HTM_NO_ENGINE || engine == HTM_IN_PLACE)
        return;
    if (has_trait(t, DECODE_CALL))
        append_entry(self, t, trace_action(TRACE_CALL, 0, t->pc), IR_NONE);
    else if (has_trait(t, DECODE_RETURN))
        append_entry(self, t, trace_action(TRACE_RETURN, 0, t->pc), ir_get(t->ir, CPU_LR));
}

static void count_instructions(const Observer *self, Translator *t, uint64_t end)
{
    if (end != t->block)
        ir_add_field(t->ir, IR_SIZE_64, FIELD(instructions), ir_const(t->ir, (end - t->block) / 4));
}

static void trace_block_end(const Observer *self, Translator *t)
{
    /* Such a block has not run its last instruction, and is counted from `block` if the transaction ends there. */
    bool is_unfinished = t->end.kind == END_EXIT && t->end.target == t->pc;

    if (!in_transaction(t) || is_unfinished || t->end.kind == END_CROSS)
        return;
    count_instructions(self, t, t->pc + 4);
    if (t->mode.counting != COUNT_NOTHING)
        ir_store_field(t->ir, IR_SIZE_32, FIELD(block), ir_const(t->ir, 0));
}

static void empty_trace(const Observer *self, Translator *t)
{
    ir_store_field(t->ir, IR_SIZE_64, FIELD(end), ir_load_field(t->ir, IR_SIZE_64, FIELD(start)));
    ir_store_field(t->ir, IR_SIZE_64, FIELD(instructions), ir_const(t->ir, 0));
}

static void announce_short_commit(const Observer *self, Translator *t)
{
    const Tracer *tracer = tracer_of(self);

    count_instructions(self, t, t->pc);
    IrValue is_other = ir_helper(t->ir, tracer->before_usual_commit[t->model->engine], IR_ARGUMENTS(IR_NONE));
    ir_helper_if(t->ir, IR_IF_NONZERO, is_other, IR_NONE, tracer->before_other_commit, IR_ARGUMENTS(IR_NONE));
}

void tracer_init(Tracer *tracer)
{
    tracer->observer = (Observer){ .begin_instruction = trace_instruction,
                                   .access = trace_access,
                                   .end_block = trace_block_end,
                                   .start_short = empty_trace,
                                   .before_short_commit = announce_short_commit,
                                   .expect_write = prefetch_write_record,
                                   .allows_short_cuts = true,
                                   .state_size = sizeof(CpuTrace) };
}
