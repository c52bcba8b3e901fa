/* Stops and resumes the guest's threads, all together. The stub's threads call these. */
#pragma once

#include "debug/gdb/target.h"
#include "syscalls/process/debugger.h"
#include "syscalls/tool.h"

typedef enum FailureCatch {
    CATCH_NONE,
    CATCH_NEXT,
    CATCH_ALL,
} FailureCatch;

/* Fills in all of the tool but `program_loaded`. With `waits`, the guest starts stopped. */
void control_init(Tool *tool, bool waits);

/* Stops the guest if it runs. */
GdbStop control_attach(void);
/* Forgets all that the debugger has asked for, and lets the guest run. */
void control_detach(void);

/* The process dies soon after. */
void control_kill(void);

/* As in GdbTarget. */
bool control_resume(const GdbAction *actions, size_t count);
void control_interrupt(void);
void control_pass_signals(SignalSet signals);
void control_set_catches(const GdbCatches *catches);
/* Returns once for each control_resume(), and for the end of the process, which waits for control_allow_end(). */
GdbStop control_wait_for_stop(void);
void control_allow_end(void);
GdbStop control_last_stop(void);

/* ---- While the guest is stopped ---- */

void control_list_threads(GArray *ids);
CpuState *control_cpu(int id, bool to_write);
const siginfo_t *control_signal_info(int id);
/* For all but its registers: unlike control_cpu(), this leaves a thread in its system call. NULL if there is none. */
const GuestThread *control_peek(int id);
void control_catch_failures(FailureCatch which);
