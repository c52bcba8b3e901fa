/* Tells transactions and exclusive monitors which memory the host kernel has written for the guest. */
#pragma once

#include "syscalls/calls/call.h"

/* After a forwarded call has succeeded. */
void note_kernel_writes(const Syscall *call, uint64_t result);
