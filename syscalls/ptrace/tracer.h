/* The tracer's side of ptrace(): what it keeps for each tracee, and what it does at each host stop. See stop.h. */
#pragma once

#include "support/lock.h"
#include "syscalls/ptrace/stop.h"

typedef enum TargetState {
    TARGET_RUNNING,
    TARGET_STOPPED,         /* At a guest stop. */
    TARGET_STOPPED_ON_HOST, /* At its exit, or in a host program. The registers are those of its last guest stop. */
    TARGET_LISTENING,
} TargetState;

/* A stop, as the guest's tracer sees it. */
typedef struct StopReport {
    int code; /* The wait status, without its low byte. */
    TraceCause cause;
    uint64_t message;
    siginfo_t info; /* Its number is 0 in the group stop of a tracee that was not seized. */
} StopReport;

enum {
    EVENT_SHIFT = 8, /* In a stop's code. */
    CALL_CODE = SIGTRAP | 0x80,
    MOST_DEFERRED = 128,
};

/* A tracee, to its tracer. */
typedef struct Target {
    struct Target *next;
    pid_t tid, process;
    pid_t owner; /* The tracing thread. The host takes requests from no other. */
    TargetState state;
    TraceMode mode;
    uint32_t options;
    int64_t host_options; /* -1 if unknown. */
    bool knows_options, is_seized, is_host_program;
    bool needs_summons;   /* None has been seen to arrive since one became due. */
    bool hides_interrupt; /* The next host stop was asked for by tmemu. */
    bool was_continued;   /* SIGCONT has come since the last stop signal. */
    bool was_overdue;     /* For the watchdog. */
    int handed_code;      /* A host stop that another thread has waited for, and left to the owner; or 0. */

    StopReport report;
    uint64_t stop_address; /* In the tracee; 0 before its first guest stop. */
    TraceStop stop;
    unsigned deferred_count;
    StopReport deferred[MOST_DEFERRED];
} Target;

/* One for each process. All zero is empty. */
typedef struct TracerState {
    Lock lock; /* Held for every function below but the last two. */
    Target *_Atomic targets;
    bool has_watchdog;
} TracerState;

static inline bool target_is_stopped(const Target *target)
{
    return target->state == TARGET_STOPPED || target->state == TARGET_STOPPED_ON_HOST;
}

/* The host's call. Returns its result, or minus the error number. */
int64_t host_ptrace(int request, pid_t tid, uint64_t address, uint64_t data);

Target *tracer_find(const TracerState *tracer, pid_t tid);
/* Also takes up a thread that the host says this process traces. */
Target *tracer_find_or_adopt(TracerState *tracer, pid_t tid);
void tracer_forget(TracerState *tracer, pid_t tid);

/* Takes a host stop, and either resumes the thread or leaves it stopped for the guest. It may forget any target. */
void tracer_examine(TracerState *tracer, Target *target, int code);
/* The code of a host stop that is still to be examined, or 0; or -1 if the thread is no longer traced. */
int target_peek(const Target *target);
/* Examines each such stop of the calling thread's targets. Returns whether there was any. */
bool tracer_examine_all(TracerState *tracer);

/* These return 0 or minus the error number. */
int64_t tracer_attach(TracerState *tracer, pid_t tid, bool seizes, uint32_t options);
int64_t target_set_options(Target *target, uint32_t options);
int64_t target_interrupt(Target *target);
int64_t target_listen(Target *target);
void target_resume(Target *target, TraceMode mode, int signal);
void tracer_detach(TracerState *tracer, Target *target, int signal);

/* For a thread that has been summoned, since its targets may be waiting for it. */
void tracer_answer_summons(TracerState *tracer);
/* Once the process has gone, or in a new child that has a copy. */
void tracer_clear(TracerState *tracer);
