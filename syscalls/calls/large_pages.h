/* What system calls and faults need when the guest's pages are larger than the host's. */
#pragma once

#include "syscalls/calls/call.h"

/* Makes a range of pages that the host is to get cover whole pages of the guest's. Returns 0, or minus the error. */
int64_t large_pages_widen(Syscall *call);
/* Returns whether the fault came only from the host's smaller pages, so that the instruction can run again. */
bool large_pages_mend_fault(const Stop *stop);
void large_pages_register(void);
