/* Tells when a task only waits for another in a loop, and when no task that is ready will ever leave its loop. */
#pragma once

#include "frontend/instrument/trace.h"
#include "runtime/schedule/task.h"

/* For each process. */
void spinning_start(void);
/* A task begins its turn. This and the next set the strategy's `spin_left`. */
void spinning_restart(Task *task);
/* Returns whether the task should give way. It may also make all ready tasks wait, as may the next. */
bool spinning_sample(Task *task);
void spinning_note_yield(Task *task);
/* A task has come, gone or been woken. */
void spinning_note_change(Scheduler *scheduler);

bool spinning_wants_accesses(void);
/* In translated code. */
void spinning_note_access(const Task *task, uint64_t address, TraceAction action);
