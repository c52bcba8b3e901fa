/* Joins the model of htm/weak.h to a scheduled run. Only the thread whose turn it is may call these. */
#pragma once

#include "runtime/scheduler.h"

/* It turns on with a process's second thread, since the first alone could not tell. */
extern bool weak_memory_is_on;

/* For a new process. */
void weak_memory_init(uint64_t seed);
void weak_memory_admit(Task *task);

/* How a system call, or the delivery of a signal, orders memory. Each is at least a full barrier. */
typedef enum KernelOrdering {
    KERNEL_BARRIER,    /* It touches no memory, and tells the thread nothing. */
    KERNEL_ENCOUNTER,  /* The thread catches up with all others. */
    KERNEL_RENDEZVOUS, /* Every thread does. */
} KernelOrdering;

/* Both before and after the kernel acts for the task. */
void weak_memory_meet_kernel(Task *task, KernelOrdering ordering);
