/* Linux in a scheduled run: a Tool that puts futexes, time and ids on the scheduler. */
#pragma once

#include "syscalls/tool.h"

/* Makes the scheduler, and registers the tool. */
void scheduled_register(const SchedulerOptions *options);

/* Takes the place of host_call(), for a thread that has a task. */
int64_t scheduled_host_call(Syscall *call);

static inline GuestThread *thread_of(const Task *task)
{
    return task->owner;
}
