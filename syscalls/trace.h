/* The lines of -strace. Call these only if linux_options->write_trace is set. */
#pragma once

#include "syscalls/call.h"

void trace_init(void);
/* Starts a line, before the arguments are converted, so that a call which hangs can be seen. */
void trace_call(const Syscall *call, uint64_t number);
void trace_result(const Syscall *call, int64_t result);
/* Ends the thread's line, for a call that will not return. */
void trace_departure(void);
void trace_signal(const siginfo_t *info);
