/* arm64's register sets, for PTRACE_GETREGSET and PTRACE_SETREGSET. */
#pragma once

#include "syscalls/ptrace/stop.h"

/* `vector` is the address of the guest's struct iovec. Returns 0, or minus the error number. */
int64_t register_set_transfer(TraceStop *stop, uint32_t type, uint64_t vector, bool to_write);
