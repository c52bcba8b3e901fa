/* A traced thread's steps, and its hardware breakpoints and watchpoints. They use the same traps as the GDB stub. */
#pragma once

#include "runtime/cpu/vcpu.h"
#include "syscalls/ptrace/stop.h"

/* For the thread itself, outside vcpu_run(). */
void debug_unit_set_slots(GuestThread *thread, const DebugSlots *slots);
/* Takes the place of vcpu_run() while the thread's `uses_debug_unit` is set. It raises each SIGTRAP itself. */
Stop debug_unit_run(GuestThread *thread);
/* Raises the SIGTRAP of a step that has ended with a system call. */
void debug_unit_end_step(GuestThread *thread);
