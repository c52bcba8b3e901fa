/* Tells transactions and exclusive monitors which memory the host kernel has written for the guest. */
#pragma once

#include "syscalls/calls/call.h"

/* After a forwarded call has succeeded. */
void note_kernel_writes(const Syscall *call, uint64_t result);

#define ANY_RESULT UINT64_MAX

/* Visits what the call has written; or before it, with ANY_RESULT, what it may write. */
typedef void (*WriteVisitor)(uint64_t address, uint64_t length);
void visit_kernel_writes(const Syscall *call, uint64_t result, WriteVisitor visit);
