/* A traced thread's side of ptrace(); see stop.h. Each function is for the thread's own use. */
#pragma once

#include "syscalls/ptrace/stop.h"

typedef struct Syscall Syscall;

typedef struct Tracee {
    bool is_traced; /* As far as it knows: it learns of a tracer, and of its end, at a guest stop. */
    TraceMode mode;
    uint32_t options;
    uint64_t step_pc;      /* Where it was resumed. */
    bool is_call_approved; /* By the tracer, at a seccomp stop. */
    bool uses_debug_unit;
    DebugSlots slots;
    enum {
        LEAK_CHECK_NONE,
        LEAK_CHECK_ATTACHED,
        LEAK_CHECK_REPORTED
    } leak_check;            /* For scheduled/leak_check.c. */
    uint64_t interrupted_pc; /* Of an SVC that is to give EINTR if a handler runs, and else to start again; or 0. */
} Tracee;

/* A tracer sets this in a tmemu that has no handler for a summons yet. */
extern volatile bool tracee_is_summoned_at_start;

/* Whether the SIGTRAP came from a guest stop that no tracer has taken. */
bool tracee_owns_trap(const ucontext_t *context);

/* Fills in the thread's state. */
void tracee_describe(const GuestThread *thread, TraceStop *stop);
/* Takes the place of syscall_serve() in a traced thread. */
bool tracee_serve_call(GuestThread *thread);
/* For SECCOMP_RET_TRACE, and as seccomp_admits(). */
bool tracee_admits_call(Syscall *call, int32_t number, uint16_t data, int64_t *result);

/* Signals must be paused for these two. Each returns whether there is a signal to deliver, and puts it in `info`. */
bool tracee_answer_summons(GuestThread *thread, siginfo_t *info);
bool tracee_report_signal(GuestThread *thread, siginfo_t *info);
void tracee_enter_handler(GuestThread *thread);

/* Whether the child of such a clone() is traced too. */
bool tracee_follows_clone(const GuestThread *thread, uint64_t flags, int exit_signal);
/* PTRACE_EVENT_FORK, VFORK or CLONE. */
int tracee_clone_event(uint64_t flags, int exit_signal);
/* Each of these leaves signals paused. The first two do nothing unless the tracer has asked for the event. */
void tracee_report_event(GuestThread *thread, int event, uint64_t message);
void tracee_prepare_exit(GuestThread *thread);
void tracee_set_following(GuestThread *thread, bool follows_clones);
