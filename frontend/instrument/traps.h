/* The observers that stop translated code for a debugger, with CPU_EXIT_OBSERVER. Guest memory is never changed. */
#pragma once

#include "frontend/instrument/observer.h"

#include <stdatomic.h>

/* Their state in each CPU. */
typedef struct CpuTraps {
    void *client; /* NULL if the CPU is to ignore breakpoints. */

    /* An instruction leaves if `stops_now`, and otherwise copies `stops_next` there and runs. */
    bool stops_now;
    atomic_bool stops_next; /* Any thread may set this. */
    bool is_stepping;       /* The instruction at `step_pc` is to run first, however often it has to begin again. */
    uint64_t step_pc;

    bool has_watchpoints;
} CpuTraps;

typedef struct Traps {
    Observer instructions; /* For steps, and for instructions with NOTE_BREAKPOINT. */
    Observer accesses;     /* For watchpoints. It needs the first, and can be added once there is one to watch. */
    const IrHelper *is_watched;
} Traps;

/* The helper is uint32_t (cpu, uint64_t address, uint32_t bytes, uint32_t AccessKind), and may see a tag. */
void traps_init(Traps *traps, const IrHelper *is_watched);

static inline CpuTraps *traps_of(const Traps *traps, const CpuState *cpu)
{
    return observer_state(&traps->instructions, cpu);
}

/* Call it before the CPU enters translated code, since its program counter may have moved outside. */
static inline void traps_rearm(CpuTraps *traps, uint64_t pc)
{
    if (traps->client || traps->is_stepping)
        traps->stops_now = traps->stops_next && !(traps->is_stepping && pc == traps->step_pc);
}
