#include "frontend/memory_traced.h"

#include "frontend/decode.h"

#include <glib.h>

#define FIELD(member) offsetof(CpuState, trace.member)

const CpuTracer *cpu_tracer;

static void trace_is_full(CpuState *cpu)
{
    cpu_tracer->full(cpu);
}

static void trace_store(CpuState *cpu, uint64_t address, uint64_t action)
{
    cpu_tracer->storing(cpu, address, action);
}

/* The end moves last, so that an instruction which is interrupted here and run again leaves one entry. */
static void append_entry(Translator *t, TraceAction action, IrValue address)
{
    static const IrHelper helper = IR_HELPER(trace_is_full, 0, IR_VOID, IR_VOID);
    IrRegion *ir = t->ir;
    IrValue entry = ir_load_field(ir, IR_SIZE_64, FIELD(end));

    /* A solo transaction runs out of steps first, and only the kinds and sizes of its accesses are of use. */
    if (t->mode.brief == HTM_BRIEF_LOGGED)
        ir_branch_bits(ir, IR_NE, entry, TRACE_BYTES, ir_to_caller(CPU_EXIT_NOT_BRIEF, t->pc));
    if (t->mode.brief == HTM_BRIEF_SOLO)
        ir_store(ir, IR_SIZE_32, ir_add_imm(ir, IR_I64, entry, sizeof(uint32_t)), ir_const(ir, action >> 32));
    else
        ir_store(ir, IR_SIZE_64, entry, ir_const(ir, action));
    if (address != IR_NONE)
        ir_store(ir, IR_SIZE_64, ir_add_imm(ir, IR_I64, entry, offsetof(TraceEntry, address)), address);
    if (t->mode.brief) {
        ir_add_field(ir, IR_SIZE_64, FIELD(end), ir_const(ir, sizeof(TraceEntry)));
        return;
    }
    IrValue end = ir_add_imm(ir, IR_I64, entry, sizeof(TraceEntry));
    ir_store_field(ir, IR_SIZE_64, FIELD(end), end);
    ir_helper_if(ir, IR_IF_NONZERO, ir_and_imm(ir, IR_I32, end, TRACE_BYTES), IR_NONE, &helper, IR_ARGUMENTS(IR_NONE));
}

void trace_brief_start(IrRegion *ir)
{
    if (!cpu_tracer)
        return;
    ir_store_field(ir, IR_SIZE_64, FIELD(end), ir_load_field(ir, IR_SIZE_64, FIELD(start)));
    ir_store_field(ir, IR_SIZE_64, FIELD(instructions), ir_const(ir, 0));
}

static void count_instructions(Translator *t, uint64_t end)
{
    if (end != t->block)
        ir_add_field(t->ir, IR_SIZE_64, FIELD(instructions), ir_const(t->ir, (end - t->block) / 4));
}

static uint64_t commit_any_brief(CpuState *cpu, uint64_t pc)
{
    cpu->trace.block = pc;
    cpu->core.registers.pc = pc + 4;
    return cpu_tracer->commit_brief(cpu);
}

IrValue trace_brief_commit(Translator *t)
{
    static const IrHelper any = IR_HELPER(commit_any_brief, 0, IR_I64, IR_I64);

    count_instructions(t, t->pc);
    IrValue declined = ir_helper(t->ir, cpu_tracer->commit_usual[t->mode.brief], IR_ARGUMENTS(IR_NONE));
    return ir_helper_if(t->ir, IR_IF_NONZERO, declined, declined, &any, IR_ARGUMENTS(ir_const(t->ir, t->pc)));
}

static void note_store(Translator *t, TraceAction action, IrValue address)
{
    static const IrHelper helper = IR_HELPER(trace_store, 0, IR_VOID, IR_I64, IR_I64);
    IrRegion *ir = t->ir;
    unsigned base = (t->word >> 5) % 32;
    bool is_atomic = trace_kind(action) == TRACE_ATOMIC, is_local = !is_atomic && (base == CPU_SP || base == CPU_FP);

    /* Some atomics take the granule's lock even in plain code. */
    if (t->mode.memory != MEMORY_PLAIN || is_atomic) {
        ir_store_field(ir, IR_SIZE_64, FIELD(store.action), ir_const(ir, action));
        ir_store_field(ir, IR_SIZE_64, FIELD(store.sp), is_local ? ir_const(ir, 0) : ir_get(ir, CPU_SP));
        if (!is_local) {
            ir_store_field(ir, IR_SIZE_64, FIELD(store.fp), ir_get(ir, CPU_FP));
            ir_store_field(ir, IR_SIZE_64, FIELD(store.lr), ir_get(ir, CPU_LR));
        }
    }
    if (!is_local)
        ir_helper_if(ir, IR_IF_NONZERO, ir_load_field(ir, IR_SIZE_32, FIELD(wants_stores)), IR_NONE, &helper,
                     IR_ARGUMENTS(address, ir_const(ir, action)));
}

void emit_access_trace(Translator *t, TraceKind kind, IrSize size, IrValue address)
{
    TraceAction action = trace_action(kind, 1u << size, t->pc);

    if (in_transaction(t))
        append_entry(t, action, address);
    else if (kind != TRACE_READ)
        note_store(t, action, address);
}

void prefetch_write_record(IrRegion *ir, IrValue lock_index)
{
    IrValue index = ir_and_imm(ir, IR_I32, lock_index, cpu_tracer->write_record_count - 1);
    IrValue offset = ir_shl_imm(ir, IR_I64, index, __builtin_ctz(cpu_tracer->write_record_size));

    ir_prefetch(ir, true, ir_add_imm(ir, IR_I64, offset, (intptr_t)cpu_tracer->write_records));
}

void trace_pieces(Translator *t, TraceKind kind, IrSize size, IrValue address)
{
    if (cpu_tracer && in_transaction(t))
        ir_store_field(t->ir, IR_SIZE_64, FIELD(pieces), ir_const(t->ir, trace_action(kind, 0, t->pc)));
    else
        trace_access(t, kind, size, address);
}

void trace_piece(CpuState *cpu, uint64_t address, unsigned bytes)
{
    *cpu->trace.end++ = (TraceEntry){ cpu->trace.pieces | trace_action(0, bytes, 0), address };
    if ((uintptr_t)cpu->trace.end & TRACE_BYTES)
        trace_is_full(cpu);
}

void emit_instruction_trace(Translator *t)
{
    const DecodeRow *row = decode_find(t->word);
    const char *branch = row && row->traits & DECODE_BRANCH ? row->name : "";

    /* A brief transaction is looked at only at its commit, and a solo one is never to blame for anything. */
    if (t->pc == t->block && !t->mode.brief)
        ir_store_field(t->ir, IR_SIZE_32, FIELD(block), ir_const(t->ir, (uint32_t)t->block));
    if (t->mode.brief == HTM_BRIEF_SOLO)
        return;
    if (g_str_has_prefix(branch, "BL"))
        append_entry(t, trace_action(TRACE_CALL, 0, t->pc), IR_NONE);
    else if (g_str_has_prefix(branch, "RET"))
        append_entry(t, trace_action(TRACE_RETURN, 0, t->pc), ir_get(t->ir, CPU_LR));
}

void emit_block_end_trace(Translator *t)
{
    /* Such a block has not run its last instruction, and is counted from `block` if the transaction ends there. */
    bool is_unfinished = t->end.kind == END_EXIT && t->end.target == t->pc;

    if (!is_unfinished && t->end.kind != END_CROSS)
        count_instructions(t, t->pc + 4);
}
