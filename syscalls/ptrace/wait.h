/* wait4() and waitid(), which show a tracer guest stops in place of host stops. */
#pragma once

#include "syscalls/process/process.h"

/* Sees to it that no tracee stays at a host stop while its tracer does something other than wait. */
void watchdog_start(GuestThread *thread);
