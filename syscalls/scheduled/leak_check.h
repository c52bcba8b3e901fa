/*
 * The one use of ptrace() in a scheduled run: the sanitizers' way to stop the world. A child with CLONE_VM and
 * CLONE_UNTRACED attaches to its parent's threads, reads their registers, detaches and exits.
 */
#pragma once

#include "syscalls/calls/call.h"

void leak_check_register(void);
/* Whether a clone() that shares memory, and does not suspend its parent, makes such a child. */
bool leak_check_admits(const GuestThread *parent, uint64_t flags);
/* For wait4(): takes the stop of a thread that the caller has attached to, and returns its id; or returns 0. */
pid_t leak_check_take_stop(const Syscall *call);
