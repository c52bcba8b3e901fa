/* Emits what frontend/debugger.h describes. Without a debugger, these emit nothing. */
#pragma once

#include "frontend/translator.h"

void emit_instruction_trap(Translator *t);
void emit_access_trap(Translator *t, TraceKind kind, IrSize size, IrValue address);

static inline void trap_instruction(Translator *t)
{
    if (cpu_debugger)
        emit_instruction_trap(t);
}

static inline void trap_access(Translator *t, TraceKind kind, IrSize size, IrValue address)
{
    if (cpu_debugger && cpu_debugger->tests_accesses)
        emit_access_trap(t, kind, size, address);
}

/* Before the CPU enters translated code, since its program counter may have moved outside. */
static inline void rearm_trap(CpuState *cpu)
{
    CpuDebug *debug = &cpu->debug;

    if (debug->client)
        debug->stops_now = debug->stops_next && !(debug->is_stepping && cpu->core.registers.pc == debug->step_pc);
}
