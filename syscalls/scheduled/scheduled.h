/* Linux in a scheduled run: a Tool that puts futexes, time and ids on the scheduler. */
#pragma once

#include "syscalls/tool.h"

/* Makes the scheduler, and registers the tool. */
void scheduled_register(const SchedulerOptions *options);

/* Of --cores, or 0. */
unsigned scheduled_core_count(void);
/* As CpuHost.read_clock, from the scheduler's time. */
int64_t scheduled_read_clock(uint32_t clock, uint64_t counter);

/* Takes the place of host_call(), for a thread that has a task. */
int64_t scheduled_host_call(Syscall *call);

static inline GuestThread *thread_of(const Task *task)
{
    return task->owner;
}
