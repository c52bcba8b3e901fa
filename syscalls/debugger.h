/* How a debugger follows the guest's threads, and what it may ask of them. */
#pragma once

#include "syscalls/process.h"

struct LinuxDebugger {
    /* Once the program is loaded. It returns NULL, or why the program should not start. */
    char *(*start)(void);
    /* It follows every thread of the first process, and no other. */
    void (*thread_started)(GuestThread *thread);

    /* The rest come on that thread, with no lock held, and may block. */
    void (*thread_ending)(GuestThread *thread);
    void (*entering_call)(GuestThread *thread);
    void (*left_call)(GuestThread *thread);
    /* Returns whether to deliver it. */
    bool (*signalled)(GuestThread *thread, const siginfo_t *info);

    /* In a scheduled run, these two may come on a thread that is not the guest's. The process ends after either. */
    void (*deadlocked)(void);
    void (*process_ending)(Departure how, int value);
};

/* Starts a host thread that takes no signal, so it must not fault. Only before the guest runs. Returns an errno. */
int debugger_start_thread(void *(*run)(void *), void *argument);

/*
 * Makes a thread leave its system call as if for a signal that has no handler, so that the call starts again. It must
 * be between entering_call() and left_call(). Returns false if the guest or the scheduler could tell.
 */
bool debugger_recall(GuestThread *thread, uint64_t number, uint64_t first_argument);
bool debugger_is_recalling(const siginfo_t *info);

/* Opens what the guest would find at the path, for reading. Returns the descriptor or minus the error number. */
int debugger_open(const char *path);
