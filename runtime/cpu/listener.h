/* How tools hear of what a CPU does between stretches of translated code. */
#pragma once

#include "frontend/cpu.h"

/* Any member may be NULL. Each call comes on the thread that runs the CPU, unless its comment says otherwise. In a
 * scheduled run that need not be its own, except for `trapped` and `stopped`. */
typedef struct CpuListener {
    /* Before each stretch. While any listener has this, each edge of a transaction also ends a stretch. */
    void (*entering_code)(CpuState *cpu);
    /* After each stretch. Returns the reason for leaving, or another to put in its place. */
    unsigned (*left_code)(CpuState *cpu, unsigned reason);
    /*
     * After CPU_EXIT_OBSERVER. It may block, and change any register. They are all exact, the monitor stays armed, and
     * a transaction stays open. Unless the run is scheduled, all that the transaction has read is consistent.
     */
    void (*trapped)(CpuState *cpu);
    /* At an exit outside a transaction, such as a system call or an undefined instruction. The registers are exact. */
    void (*stopped)(CpuState *cpu, CpuExit reason);
    /* A buffered transaction has committed, with status 0, or has been rolled back. This must not block. */
    void (*transaction_ended)(CpuState *cpu, HtmStatus status);
    /* These enclose a wait for the scheduler. The second may block. */
    void (*losing_turn)(CpuState *cpu);
    void (*got_turn)(CpuState *cpu);
    /* The CPU is about to be freed, perhaps by another thread. */
    void (*removed)(CpuState *cpu);

    struct CpuListener *next;
} CpuListener;

extern CpuListener *cpu_listeners;

/* Call it once for each listener, before any CPU runs. */
void runtime_add_listener(CpuListener *listener);

/* Calls one member of every listener that has it. */
#define CPU_NOTIFY(event, ...)                                                                           \
    for (const CpuListener *listener_ = cpu_listeners; UNLIKELY(listener_); listener_ = listener_->next) \
    listener_->event ? listener_->event(__VA_ARGS__) : (void)0
