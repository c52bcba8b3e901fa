/* What translated code does for a debugger, if there is one. Guest memory is never changed for its sake. */
#pragma once

#include "frontend/trace.h"

#include <stdatomic.h>

typedef struct CpuDebug {
    void *client; /* NULL if the CPU is not debugged: it then ignores breakpoints and watchpoints. */

    /* An instruction leaves with CPU_EXIT_DEBUG if `stops_now`, and otherwise copies `stops_next` there and runs. */
    bool stops_now;
    atomic_bool stops_next; /* Any thread may set this. */
    bool is_stepping;       /* The instruction at `step_pc` is to run first, however often it has to begin again. */
    uint64_t step_pc;

    bool has_watchpoints;
} CpuDebug;

/* These are called on the CPU's own thread, and only if it has a client. */
typedef struct CpuDebugger {
    /* From translated code, before an access. If it says so, the instruction leaves with CPU_EXIT_DEBUG. */
    bool (*is_watched)(struct CpuState *cpu, uint64_t address, unsigned size, TraceKind kind);
    /*
     * After CPU_EXIT_DEBUG. It may block, and change any register. They are all exact, the monitor stays armed, and a
     * transaction stays open. Unless the run is scheduled, all that it has read is consistent.
     */
    void (*trapped)(struct CpuState *cpu);
    /* A transaction has been rolled back. This must not block. */
    void (*failed)(struct CpuState *cpu);
    /* These enclose a wait for the scheduler. The second may block. */
    void (*losing_turn)(struct CpuState *cpu);
    void (*got_turn)(struct CpuState *cpu);

    atomic_bool tests_accesses; /* Whether new translations look at `has_watchpoints`. */
} CpuDebugger;

/* NULL, or set before anything is translated. */
extern CpuDebugger *cpu_debugger;
