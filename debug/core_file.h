/* A core file of the guest, for an AArch64 debugger. */
#pragma once

#include "syscalls/linux.h"

/*
 * Writes tmemu_PROGRAM_PID.core in the working folder, with the memory and the dying thread's registers, if
 * RLIMIT_CORE allows one. Returns NULL if it does not, or else a line about the outcome, for g_free().
 */
char *core_file_write(const FatalSignal *fatal);
