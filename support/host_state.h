/* What /proc shows of other processes and threads. Without /proc, each that exists counts as asleep. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* A process is in the highest state of any of its threads. */
typedef enum HostState {
    HOST_ENDED, /* Its descriptors are closed, and its parent has been sent the signal. */
    HOST_ASLEEP,
    HOST_STOPPED,
    HOST_BUSY,
} HostState;

HostState host_thread_state(pid_t pid, pid_t tid);
/* The calling thread is left out. */
HostState host_process_state(pid_t pid);
/* Returns false if the process has not ended after this long. */
bool host_await_end(pid_t pid, int milliseconds);
