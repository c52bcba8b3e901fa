/*
 * A thread that is held parks at its next instruction. One in a system call is left there, so that a stop does not
 * disturb its timeout, until the debugger asks for its registers.
 *
 * Invariant: once a stop is complete, no thread runs guest code or ends until it is resumed. Each is held, and is
 * not THREAD_RUNNING, and it passes through park() before it is again. All of this is under `lock`, whose
 * holder takes no other.
 *
 * Several threads may find a reason to stop at once, and only the first is reported. The others will meet their
 * breakpoints again; what would not happen again stays in `event` until its thread is resumed, and is reported then.
 *
 * A scheduled run must go as it would without a debugger, so there no thread can be held while others run. Those that
 * should have been run on unseen.
 * Tested by tests/gdb/test_threads.py.
 */
#pragma once

#include "debug/gdb/control.h"
#include "frontend/instrument/traps.h"

#include <pthread.h>

typedef enum ThreadState {
    THREAD_RUNNING,
    THREAD_IN_CALL,
    THREAD_OUT_OF_TURN,
    THREAD_PARKED,
} ThreadState;

typedef struct Thread {
    GuestThread *guest;
    int id;
    ThreadState state;
    bool is_held, is_unseen;
    bool has_new_action;
    GdbAction action;
    pthread_cond_t released;
    bool has_event;
    GdbStop event;
    const siginfo_t *signal; /* While it is parked before delivering one. */
    uint64_t call_number, call_argument;
    bool was_recalled;

    /* Only the thread itself uses these. */
    int raised_signal; /* The debugger has asked for it, and need not hear of it. */
    bool has_failed, has_touched;
    bool is_forking, is_vforking; /* In its current system call. */
    GdbPoint touched;
} Thread;

typedef struct Control {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    GQueue threads;
    Traps traps;
    const GuestProcess *process; /* Whose threads are followed: the first, and in a child of fork() none. */

    bool is_attached;
    bool is_stopping; /* Or stopped. */
    GdbStop stop;     /* Why. */
    bool owes_report, holds_new_threads, may_end, must_die;
    SignalSet passed_signals;
    GdbCatches catches;
    _Atomic FailureCatch failure_catch;
} Control;

extern Control control;

#define FOR_EACH_THREAD(thread)                                       \
    for (GList *link = control.threads.head; link; link = link->next) \
        for (Thread *thread = link->data; thread; (thread) = NULL)

static inline void unlock(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}

/* To the end of the scope. */
#define HOLD_LOCK() \
    __attribute__((cleanup(unlock), unused)) pthread_mutex_t *held = (pthread_mutex_lock(&control.lock), &control.lock)

static inline bool is_end(const GdbStop *event)
{
    return event->kind == GDB_STOP_EXITED || event->kind == GDB_STOP_KILLED;
}

static inline void hold(Thread *thread)
{
    thread->is_held = true;
    traps_of(&control.traps, thread->guest->cpu)->stops_next = true;
}

void control_begin_stop(GdbStop reason);
/* For no reason of any thread's. GDB is left with the one that it last heard of. */
void control_begin_plain_stop(int signal);
