/* Looks into other processes, above all those that run the same tmemu executable. Nothing here uses the heap. */
#pragma once

#include "syscalls/signals/signals.h"

#include <sys/types.h>

/* What the host's /proc/TID/status says of a thread. */
typedef struct PeerStatus {
    pid_t process;
    pid_t tracer; /* A thread, or 0. */
    SignalSet caught, pending;
    bool is_helper; /* See thread_name_as_helper(). */
} PeerStatus;

/* A file in the host's /proc/TID. Each returns -1 on failure. */
int peer_open(pid_t tid, const char *name);
ssize_t peer_read_file(pid_t tid, const char *name, void *bytes, size_t capacity);

bool peer_status(pid_t tid, PeerStatus *status);

/* Whether it runs the same executable as this process, and may be examined. */
bool peer_runs_tmemu(pid_t tid);
/* Where one of tmemu's static variables is in that process. 0 unless it runs tmemu. */
uint64_t peer_address(pid_t tid, const volatile void *variable);
/* These need the right to trace it. */
bool peer_read(pid_t tid, void *to, uint64_t from, size_t size);
bool peer_write(pid_t tid, uint64_t to, const void *from, size_t size);
/* Reads that process's copy of a static variable. */
bool peer_read_variable(pid_t tid, void *to, const void *variable, size_t size);
/* As host_address() is in that process. */
uint64_t peer_host_address(pid_t tid, uint64_t address);
