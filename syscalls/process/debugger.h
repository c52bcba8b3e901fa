/* What a debugger, which follows the guest as a Tool, may ask of the guest's threads. */
#pragma once

#include "syscalls/process/process.h"

/*
 * Starts a host thread that takes no signal, so it must not fault. Returns an errno. Once the guest runs, the caller
 * must have paused all signals, and hold the process's lock.
 */
int debugger_start_thread(void *(*run)(void *), void *argument);

/*
 * Makes a thread leave its system call as if for a signal that has no handler, so that the call starts again. It must
 * be between entering_call() and left_call(). Returns false if the guest or the scheduler could tell.
 */
bool debugger_recall(GuestThread *thread, uint64_t number, uint64_t first_argument);
bool debugger_is_recalling(const siginfo_t *info);

/* Opens what the guest would find at the path, for reading. Returns the descriptor or minus the error number. */
int debugger_open(const char *path);
/* Likewise for a symbolic link. Returns the length of its target. */
int debugger_read_link(const char *path, char target[PATH_MAX]);
