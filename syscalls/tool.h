/*
 * A tool follows the guest's life: -strace, the GDB stub, the report and a scheduled run are each one. It keeps its own
 * state, and the rest of this folder knows it only through these events.
 */
#pragma once

#include "htm/listener.h"
#include "runtime/runtime.h"
#include "runtime/schedule/scheduler.h"
#include "syscalls/calls/call.h"

typedef enum Departure {
    DEPARTURE_EXIT,
    DEPARTURE_SIGNAL,
    DEPARTURE_GUEST_EXEC, /* These two may yet fail. */
    DEPARTURE_HOST_EXEC,
} Departure;

/*
 * Any member may be NULL. Tools hear of an event in the order of their registration, on the thread that it concerns.
 * They may block, and no lock is held, unless the comment says "locked": then the process's lock is.
 */
typedef struct Tool {
    /* What it adds to translated code, and how it hears from the layers below. */
    Observer *observer;
    HtmListener *htm_listener;
    CpuListener *cpu_listener;

    /* ---- Threads and processes ---- */

    /* Before the first thread starts. Returns NULL, or why the program should not run. */
    char *(*program_loaded)(void);
    /* Returns true to fail clone() with EINVAL. */
    bool (*refuses_clone)(const GuestThread *parent, uint64_t flags);
    /* Before a clone() that makes no thread. */
    void (*making_process)(void);
    /* Also for a child of vfork(), which has an `own_process`. For a thread of clone()'s, locked by its creator. */
    void (*thread_started)(GuestThread *thread);
    void (*thread_ending)(GuestThread *thread);
    /* Locked, in both processes, if the child has memory of its own. In the parent it comes after a failure too. */
    void (*forked)(GuestThread *thread, bool is_child);
    /* What outlives execve(). The first is locked. The second takes its own part, and returns the rest of the text. */
    void (*save_state)(GString *state);
    const char *(*restore_state)(const char *state);
    /* Locked, before a signal that dumps core ends the process. */
    void (*crashed)(const FatalSignal *fatal);
    /* The program's end, in a child of vfork() too. `value` is the exit status or the signal. Returns the status to
     * use. */
    int (*departing)(Departure how, int value);
    /* Without this, `departing` misses a death by a signal that dumps no core. Nothing hears of SIGKILL. */
    bool sees_every_end;

    /* ---- System calls ---- */

    /* The row is NULL for an unknown call. The second comes once the result is in X0. */
    void (*entering_call)(const Syscall *call, uint64_t number);
    void (*left_call)(const Syscall *call, int64_t result);
    /* May shorten a path of the guest's in place, before it is looked up. */
    void (*adjust_path)(char *path);
    /* Takes the place of the row's handler. Only the first tool that has this is asked. */
    int64_t (*serve_call)(Syscall *call);

    /* ---- Signals ---- */

    /* Returns true to drop a signal that has come for the thread. */
    bool (*intercepts_signal)(GuestThread *thread, const siginfo_t *info);
    /* The signal's action is about to be taken. The tool may change what a handler will see. */
    void (*taking_signal)(siginfo_t *info);
    /* The thread has dealt with all signals that were due. */
    void (*signals_delivered)(GuestThread *thread);

    /* ---- Scheduled runs. These may come on a thread that is not the guest's, and the process then ends. ---- */

    void (*stalled)(Stall stall);
    /* Locked. The run ends by a signal that dumps core, or its first process with a status that is not 0. */
    void (*run_failed)(void);

    struct Tool *next;
} Tool;

extern Tool *tools;

/* Between runtime_init() and linux_run(). The tool, and all that it points to, must last for good. */
void tool_register(Tool *tool);

/* A loop over the tools that have a member. */
#define FOR_TOOLS_WITH(tool, member)                            \
    for (const Tool *tool = tools; tool; (tool) = (tool)->next) \
        if ((tool)->member)

#define TOOLS_NOTIFY(event, ...)  \
    FOR_TOOLS_WITH (tool_, event) \
    tool_->event(__VA_ARGS__)

/* Tells the tools of the program's end, and returns the exit status. */
int tools_announce(Departure how, int value);
