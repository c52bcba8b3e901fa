/* Emits what frontend/trace.h describes. Without a tracer, these emit nothing. */
#pragma once

#include "frontend/traps.h"

void emit_access_trace(Translator *t, TraceKind kind, IrSize size, IrValue address);
void emit_instruction_trace(Translator *t);
void emit_block_end_trace(Translator *t);

static inline void trace_access(Translator *t, TraceKind kind, IrSize size, IrValue address)
{
    trap_access(t, kind, size, address);
    if (cpu_tracer)
        emit_access_trace(t, kind, size, address);
}

void trace_brief_start(IrRegion *ir);
/* Has the tracer make the commit, and yields the HtmVerdict. */
IrValue trace_brief_commit(Translator *t);
void prefetch_write_record(IrRegion *ir, IrValue lock_index);
/* For an access that, inside a transaction, a helper makes in pieces. That calls trace_piece() before each. */
void trace_pieces(Translator *t, TraceKind kind, IrSize size, IrValue address);
void trace_piece(CpuState *cpu, uint64_t address, unsigned bytes);

/* Before t->word is translated. */
static inline void trace_instruction(Translator *t)
{
    if (cpu_tracer && in_transaction(t))
        emit_instruction_trace(t);
}

static inline void trace_block_end(Translator *t)
{
    if (cpu_tracer && in_transaction(t))
        emit_block_end_trace(t);
}
