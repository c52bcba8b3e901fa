/* Host system calls that a signal for the guest cannot slip in front of. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <ucontext.h>

enum {
    SYSCALL_ARGS = 6
};

/* The call was not made, or the kernel would make it again: deliver signals, then run the SVC once more. */
#define RESULT_RESTART INT64_MIN

/* Returns the kernel's result, or RESULT_RESTART if `attention` is set before the call has had any effect. */
int64_t host_call(const volatile sig_atomic_t *attention, long number, const uint64_t args[SYSCALL_ARGS]);

/* For the signal handler that has just set `attention`. */
void host_call_cancel(ucontext_t *context);
/* Whether the signal came as such a call returned, where no instruction can have raised it. */
bool host_call_just_returned(const ucontext_t *context);
