/* A CPU, as the runtime's own files see it. */
#pragma once

#include "runtime/cpu/vcpu.h"
#include "tcg-lite/x86/execute.h"

enum {
    /* The runtime's own reasons for leaving translated code. An unwinding loses the registers. */
    LEAVE_FAULT = 254, /* See Vcpu.fault. */
    LEAVE_UNWOUND,
};

/* A stack of predicted returns, and the code that they lead into. */
typedef struct Returns {
    X86ReturnStack stack;
    uintptr_t top; /* While another stack is in use. */
    unsigned table, epoch;
} Returns;

typedef struct Sleep {
    atomic_bool is_asleep;
    bool was_overtaken;
    uint32_t value;
    uint64_t futex;
} Sleep;

struct Vcpu {
    Vcpu *next;
    pid_t pid, tid;
    void *signal_stack;
    size_t mapped_size;     /* Of the mapping that starts with that stack, and ends with this. */
    struct Task *task;      /* See scheduler.h. */
    bool is_uncounted;      /* See scheduler_stop_counting(). */
    Vcpu *volatile visitor; /* The CPU that this one's host thread is running in its place, or NULL. */

    /* See world.c. */
    atomic_bool running;
    atomic_bool kick_pending, was_nudged;
    atomic_uint posted_set;        /* A bit for each signal in `posted`. */
    siginfo_t posted[SIGSEGV + 1]; /* By their numbers. */

    /* See sharing.c. */
    struct Seat *seat;
    unsigned sharing_version;

    /* See solo.c. */
    Sleep sleep;
    bool is_soloist;
    uint32_t commits_at_solo, commits_between_solos;

    /* See adapt.c. */
    unsigned steps, steps_in_long_runs;

    atomic_bool interrupted;
    volatile bool in_code; /* Inside translated code, its helpers or the interpreter. */
    Stop fault;
    uint64_t retried_pc; /* The instruction that is being tried again, with the tag stripped from its address, */
    unsigned retried_flush_count; /* and the code cache's count at that time, since a flush may drop the note. */

    /* A transaction has a return stack of its own, so that the one outside it lasts. */
    Returns returns[2], *current_returns;
    IrRegion *interpreted;

    CpuState cpu; /* Last, for the sake of its guard map. */
};

/* Under a limit on memory, the end of a CpuState is otherwise mapped only when its own thread first touches it. */
void vcpu_map_whole(Vcpu *vcpu);

static inline Vcpu *vcpu_of(CpuState *cpu)
{
    return (Vcpu *)((char *)cpu - offsetof(Vcpu, cpu));
}
