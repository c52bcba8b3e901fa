/* A policy decides which task runs, and for how long. The scheduler tells it what happens to each. */
#pragma once

#include "runtime/schedule/task.h"

/* `prepare` and `remove` may be NULL. */
typedef struct Policy {
    /* Once, before the guest is mapped. */
    void (*prepare)(Scheduler *scheduler);
    /* For each process, before its first task is admitted. */
    void (*start)(Scheduler *scheduler, uint64_t seed);
    /* For messages. */
    const char *(*name)(const Scheduler *scheduler);

    void (*admit)(Task *task);
    void (*remove)(Task *task);
    void (*note_ready)(Task *task);
    void (*note_turn)(Task *task);
    void (*charge)(Task *task, uint64_t instructions);
    void (*yield)(Task *task);
    /*
     * The task has used its budget, or has reached its point. Returns what the history is to say if it loses its turn;
     * or NULL for a switch so routine that it is not recorded, and no wait is looked at before its deadline.
     */
    const char *(*step)(Task *task, bool is_at_point);

    /* NULL if no task is ready. */
    Task *(*choose)(Scheduler *scheduler);
    /* How many instructions the chosen task may run before its next step. It may set the clock to the task's own. */
    uint64_t (*allowance)(Task *task);
} Policy;

/* The search for bugs, and the machine of --cores. */
extern const Policy strategy_policy, cores_policy;
