/* The guest's signals. Their numbers, sets and siginfo_t are the same on both architectures. */
#pragma once

#include "runtime/cpu/vcpu.h"

#include <signal.h>

typedef struct GuestThread GuestThread;

typedef uint64_t SignalSet;
#define SIGNAL_BIT(number) ((SignalSet)1 << ((number)-1))
#define UNBLOCKABLE_SIGNALS (SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP))
/* The host never blocks or ignores these while the guest runs, whatever the guest has asked for. */
#define RUNTIME_SIGNALS (SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGTRAP))
#define CORE_SIGNALS                                                                                         \
    (RUNTIME_SIGNALS | SIGNAL_BIT(SIGQUIT) | SIGNAL_BIT(SIGILL) | SIGNAL_BIT(SIGABRT) | SIGNAL_BIT(SIGFPE) | \
     SIGNAL_BIT(SIGXCPU) | SIGNAL_BIT(SIGXFSZ) | SIGNAL_BIT(SIGSYS))

enum {
    SIGNAL_SETXID = 33, /* glibc takes it for itself when it starts its first thread. */
    LAST_SIGNAL = 64,
    HANDLER_DEFAULT = 0,
    HANDLER_IGNORE = 1,
    ACTION_HAS_RESTORER = 0x04000000, /* SA_RESTORER */
    ACTION_EXPOSES_TAGS = 0x800,      /* SA_EXPOSE_TAGBITS */
    GUEST_SIGNAL_STACK_MINIMUM = 5120,
};

/* The kernel's struct sigaction, on both. */
typedef struct SignalAction {
    uint64_t handler, flags, restorer;
    SignalSet mask;
} SignalAction;

typedef struct SignalActions {
    SignalAction of[LAST_SIGNAL + 1];
    SignalSet known; /* The others are still as the process inherited them, and only the host knows how. */
} SignalActions;

/* stack_t */
typedef struct SignalStack {
    uint64_t base;
    uint32_t flags;
    uint64_t size;
} SignalStack;

/* A sleep that has been interrupted, and that starts again unless a handler runs. */
typedef struct CutSleep {
    uint64_t request; /* The address of its length, or 0 if there is none. */
    int64_t deadline; /* In nanoseconds of CLOCK_MONOTONIC. */
} CutSleep;

typedef struct ThreadSignals {
    volatile sig_atomic_t attention;   /* The host's handler has put something in `caught` or `held`. */
    volatile sig_atomic_t is_summoned; /* Or has set this; see ptrace/stop.h. */
    siginfo_t caught;                  /* Empty if its number is 0. */
    siginfo_t held[SIGSEGV + 1];       /* Runtime signals that were sent, and that the guest may be blocking. */
    _Atomic SignalSet held_set;

    SignalSet mask;
    SignalSet wait_mask; /* That of the call, such as sigsuspend(), that `caught` has interrupted. */
    bool has_wait_mask;
    CutSleep cut_sleep;
    SignalStack stack;
    uint64_t fault_address, fault_syndrome; /* Of the latest fault, as every later frame shows them. */
} ThreadSignals;

/* ---- The host's side, in host.c ---- */

/* Those that would dump core, to be explained; and for a tool that sees every end, all that would end the process. */
SignalSet signals_caught_by_default(void);
/* Installs the handlers that tmemu needs, for the process's first thread. */
void signals_init(GuestThread *thread);
/* Call both with the process's lock held. */
SignalAction signal_action(int number);
void signal_set_action(int number, const SignalAction *action);

/* Each of these does nothing and returns false if a signal has been caught, which must be delivered first. */
bool signals_set_mask(GuestThread *thread, SignalSet mask);
/* Lets no signal in, bar the runtime's, until signals_resume(). */
bool signals_pause(GuestThread *thread);
/* Lets none in at all, so guest memory must be left alone. */
bool signals_pause_all(GuestThread *thread);
/* After that, lets in those by which a copy of guest memory fails. */
void signals_allow_faults(void);
/* Until signals_resume(), gives the host the guest's exact mask and its held signals, for a call that sees them. */
bool signals_expose(GuestThread *thread);
void signals_resume(GuestThread *thread);

/* Makes the host ignore the runtime signals that the guest ignores, for a new program to inherit; or undoes that. */
void signals_expose_ignored(bool expose);
void host_signal_raise_by_default(int number);
void host_signal_requeue(const siginfo_t *info);
/* Raises a signal that the guest has had, so that the host takes the default action. */
void host_signal_hand_back(int number);
/* Sends the summons of ptrace/stop.h. Returns false on failure. */
bool signals_summon(pid_t process, pid_t tid);

/* ---- Delivery, in delivery.c ---- */

static inline bool signals_are_due(const ThreadSignals *signals)
{
    return signals->attention || signals->held_set & ~signals->mask;
}

void signals_deliver(GuestThread *thread);
/* Raises the signal for an instruction that could not run. */
void signals_raise_fault(GuestThread *thread, const Stop *stop);
/* Raises a signal that the guest can neither block nor ignore. Returns false if another must be delivered first. */
bool signals_force(GuestThread *thread, const siginfo_t *info);
/* The same for a trap that cannot come again, and so goes first. Signals are paused, or the thread is traced. */
void signals_raise_trap(GuestThread *thread, const siginfo_t *info);
/* Raises SIGSEGV for a frame that sigreturn cannot use. */
void signals_raise_bad_frame(GuestThread *thread);
/* Whether the guest can tell that a signal has interrupted its call, or only tmemu's handler has seen one. */
bool signals_interrupt_is_visible(GuestThread *thread);

/* ---- Faults, in fault.c ---- */

/* Fills in what Linux would say of an instruction that could not run, and notes the fault for later frames. */
void signal_describe_fault(GuestThread *thread, const Stop *stop, siginfo_t *info, bool *is_write);
/* The same for a frame that sigreturn cannot use. */
siginfo_t signal_describe_bad_frame(GuestThread *thread);
/* Takes the tag from a fault's address, for a handler that has not asked to see it. */
void signal_hide_tag(siginfo_t *info);

/* ---- Frames, in frame.c ---- */

/* Saves the CPU on the guest's stack and points it at the handler. Returns false if the stack cannot be written. */
bool signal_frame_push(GuestThread *thread, const siginfo_t *info, const SignalAction *action);
/* AT_MINSIGSTKSZ: the most stack that a frame takes, at the longest vectors. */
size_t signal_frame_room(const CpuModel *model);
