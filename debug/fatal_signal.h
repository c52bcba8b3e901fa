/* Tells the user why the guest died. */
#pragma once

#include "syscalls/linux.h"

/* The cause, the instruction, the registers and the callers, as lines of text for g_free(). */
char *fatal_signal_explain(const FatalSignal *fatal);
