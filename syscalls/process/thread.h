/* The life of a guest thread. */
#pragma once

#include "syscalls/process/process.h"

#define HELPER_THREAD_NAME "tmemu-helper"

/* All in this memory that have not been freed, newest first. The process's lock guards the list. */
typedef LIST_HEAD(, GuestThread) GuestThreads;
extern GuestThreads guest_threads;

size_t thread_host_stack_size(void);
/* For a host thread of tmemu's own. By that name it is left out of /proc/PID/task, and cannot be traced. */
void thread_name_as_helper(void);

/* With a CPU and a host stack. Returns NULL if memory is short. Call both with the process's lock held. */
GuestThread *thread_new(GuestProcess *process);
void thread_free(GuestThread *thread);

/* The calling host thread becomes this one. */
void thread_attach(GuestThread *thread);
/* Returns when the guest ends this thread and others remain. Signals are then blocked for good. */
void thread_run(GuestThread *thread);
/* Frees its CPU now, and the rest once the calling host thread has ended. */
void thread_retire(GuestThread *thread);
/* Ends the thread of a process's first task, which has no start routine to return from. */
_Noreturn void thread_run_as_leader(GuestThread *thread);

/* Frees the ended threads that the kernel no longer knows, and returns whether that is all. It needs the process's
 * lock. */
bool reap_ended_threads(void);
void threads_after_fork_in_child(GuestThread *survivor);
