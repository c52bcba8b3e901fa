/* Runs one guest CPU, on one host thread, until it needs its caller. */
#pragma once

#include "frontend/cpu.h"

#include <signal.h>
#include <ucontext.h>

typedef struct Vcpu Vcpu;

enum {
    VCPU_NUDGE_SIGNAL = SIGBUS
};

typedef enum StopKind {
    STOP_SYSCALL,    /* The program counter is after the SVC. */
    STOP_INTERRUPT,  /* vcpu_interrupt() was called. */
    STOP_UNDEFINED,  /* For this and the rest, the program counter is at the instruction. */
    STOP_BREAKPOINT, /* BRK */
    STOP_MISALIGNED, /* A data access or the program counter. */
    STOP_FAULT,      /* A data access. */
    STOP_FETCH_FAULT,
} StopKind;

typedef struct Stop {
    StopKind kind;
    uint64_t address; /* Of the misaligned or faulting access. It may have lost its tag. */
    int signal, code; /* STOP_FAULT: SIGSEGV or SIGBUS, and the si_code. */
} Stop;

/* A CPU with all registers zero. Any thread may make it, and fill in its state, for another to attach. */
Vcpu *vcpu_new(void);
/* The calling host thread becomes the one that runs it. This installs the thread's alternate signal stack. */
void vcpu_attach(Vcpu *vcpu);
/* For the CPU of a child of vfork() that has left, perhaps killed: nobody waits for it any more. It takes no lock. */
void vcpu_recover(Vcpu *vcpu);
/* By its own thread, outside vcpu_run(); or by any after vcpu_recover(). */
void vcpu_free(Vcpu *vcpu);
CpuState *vcpu_state(Vcpu *vcpu);
/* The id of the host thread that is attached to it. In a scheduled run, others may run its code. */
pid_t vcpu_thread_of(const CpuState *cpu);

/* The state is exact on return, and no transaction is open. The caller may change any of it. */
Stop vcpu_run(Vcpu *vcpu);

/*
 * These may bracket a system call that touches none of the guest's memory, or only compares the word at `futex` with
 * `value`. Another CPU can then run its transactions in place. The second waits until that has stopped, and returns
 * whether it happened: if so, a comparison that failed must be made again.
 */
void vcpu_fall_asleep(Vcpu *vcpu, uint64_t futex, uint32_t value);
bool vcpu_wake_up(Vcpu *vcpu);
/* Before a system call after which the kernel may go on using the guest's memory. */
void vcpu_forbid_solos(void);

/*
 * For host signal handlers on the CPU's own thread. They must use SA_ONSTACK and block every signal.
 *
 * vcpu_interrupt() makes the current vcpu_run(), or else the next, return STOP_INTERRUPT soon. Outside a handler,
 * pass NULL as the context.
 *
 * The runtime needs the host's SIGSEGV, SIGBUS and SIGTRAP, so they must never be blocked or ignored while the CPU
 * runs. Their handler offers each to vcpu_handle_signal() first, and just returns if that is true. Any other
 * was sent by some process, or is a fault of the caller's own. The runtime's signals never interrupt a system call.
 */
void vcpu_interrupt(Vcpu *vcpu, ucontext_t *context);
bool vcpu_handle_signal(Vcpu *vcpu, const siginfo_t *info, ucontext_t *context);
/* For any thread: interrupts the CPU's system call, if that is of a kind that no signal handler restarts. */
void vcpu_nudge(Vcpu *vcpu);
/*
 * Gets one of the runtime's three signals to another thread of this process, so that none of the runtime's own can
 * swallow it. That may be by a call of `send`, which must not wait. Returns false if the thread is no other CPU's.
 */
bool vcpu_send_signal(pid_t tid, const siginfo_t *info, void (*send)(void *), void *argument);
