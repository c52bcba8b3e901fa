/*
 * Joins the model of htm/weak/weak.h to a scheduled run. Scheduler.orders_weakly turns on with a process's second
 * thread, since the first alone could not tell. Only the thread whose turn it is may call these.
 */
#pragma once

#include "runtime/schedule/scheduler.h"

/* Once, for scheduler_new(). */
void weak_memory_listen(void);
/* For a new process. */
void weak_memory_init(Scheduler *scheduler, uint64_t seed);
void weak_memory_admit(Task *task);

/* How a system call, or the delivery of a signal, orders memory. Each is at least a full barrier. */
typedef enum KernelOrdering {
    KERNEL_BARRIER,    /* It touches no memory, and tells the thread nothing. */
    KERNEL_ENCOUNTER,  /* The thread catches up with all others. */
    KERNEL_RENDEZVOUS, /* Every thread does. */
} KernelOrdering;

/* Both before and after the kernel acts for the task. It does nothing unless the run orders weakly. */
void weak_memory_meet_kernel(Task *task, KernelOrdering ordering);
