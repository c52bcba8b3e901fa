/* The guest's process and threads. Each is the host's own; these hold only what the host kernel cannot. */
#pragma once

#include "runtime/cpu/vcpu.h"
#include "runtime/memory/guest_memory.h"
#include "support/stand_in.h"
#include "syscalls/calls/rseq.h"
#include "syscalls/calls/seccomp.h"
#include "syscalls/linux.h"
#include "syscalls/ptrace/tracee.h"
#include "syscalls/ptrace/tracer.h"
#include "syscalls/signals/signals.h"

#include <glib.h>
#include <stdatomic.h>
#include <sys/queue.h>
#include <sys/resource.h>

/* What a child of vfork() has a copy of, although it shares all memory. */
typedef struct GuestProcess {
    SignalActions *actions; /* Its own, unless it was made with CLONE_SIGHAND. */
    SignalActions own_actions;
    atomic_int thread_count;
    atomic_int own_descriptors[OWN_DESCRIPTOR_COUNT]; /* 0 for none. */
    /* Limits on memory, which the host must not apply to tmemu's own. A bit of `limits_set` for each resource. */
    struct rlimit limits[RLIM_NLIMITS];
    unsigned limits_set;
    TracerState tracer; /* A child starts with an empty one. */
} GuestProcess;

struct GuestThread {
    LIST_ENTRY(GuestThread) link; /* In guest_threads. */
    Vcpu *vcpu;
    CpuState *cpu;
    GuestProcess *process;
    GuestProcess *own_process;     /* The same, if it is to be freed with the thread. */
    GuestThread *suspended_parent; /* Of a child of vfork(). */
    ThreadSignals signals;
    ThreadSeccomp seccomp;
    ThreadRseq rseq;
    Tracee tracee;
    void *host_stack;
    pid_t tid;
    pid_t id;             /* As the guest knows it: `tid`, unless a tool gives another. */
    uint64_t exit_word;   /* As for set_tid_address(). */
    uint64_t robust_list; /* Only a scheduled run keeps this, since it does the kernel's work at a thread's end. */
    struct Task *task;    /* In a scheduled run, unless this is a child of vfork(). */
    bool passes_tags;     /* See tagged_pointers.h. */
    uint32_t vector_length_flags; /* What PR_SVE_GET_VL adds to the length. */
    uint8_t segments_on_exec;     /* The vector length after execve(), or 0 for the model's. */
    uint8_t disabled_keys;        /* Of pointer authentication. Only prctl() can tell. */
    char **exec_arguments;        /* What execve() has allocated, as one block: after vfork() the parent frees it. */
};

/* The loaded program. It does not change once the guest runs. */
typedef struct GuestProgram {
    char *path; /* Absolute and without links. */
    uint64_t code_start, code_end, data_start, data_end;
    uint64_t heap_start;
    uint64_t vdso;
    uint64_t stack_floor, stack_top; /* All that the stack could grow to. */
    uint64_t initial_sp;
    uint64_t arguments, environment, environment_end;
    uint64_t auxv[64];
    size_t auxv_size;
} GuestProgram;

extern const LinuxOptions *linux_options;
extern GuestProgram guest_program;
extern _Thread_local GuestThread *current_thread;

GuestProcess *current_process(void);

/*
 * Guards what threads share here, and any use of the heap by a system call, so that a child never inherits the heap
 * half changed. It comes before the locks of runtime/.
 */
void process_lock(void);
void process_unlock(void);
/* Frees it, if the stand-in's child was killed while it held it. */
void process_recover_lock(const StandIn *stand_in);

_Noreturn void process_exit(int status);
/* Ends the process as the signal's default action would, after explaining it. */
_Noreturn void process_die(const FatalSignal *fatal);
_Noreturn void process_die_quietly(int signal);
