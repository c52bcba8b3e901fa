/* System calls in which a thread leaves the guest's memory alone, so that another can have it to itself. */
#pragma once

#include "syscalls/calls/call.h"

/* Makes the host's call, and tells the runtime if it is one of those. */
int64_t host_call_or_sleep(Syscall *call);
