/* Reverse execution: moves through the recording as GDB's commands ask, and shows it the past in the guest's place. */
#pragma once

#include "debug/gdb/target.h"

/* Gives the target `reverse`, and makes its other functions serve the past too. */
void reverse_extend(GdbTarget *target);
/*
 * A move through the recording is over when the target's function returns. Call this after each packet for the stop
 * that is then to be reported, if there is one. The note may be NULL.
 */
bool reverse_take_stop(GdbStop *stop, const char **note);
/* Before the guest runs on without the debugger, or dies. */
void reverse_return_to_present(void);
