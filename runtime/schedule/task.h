/* What the scheduler keeps for each thread. */
#pragma once

#include "frontend/instrument/counting.h"
#include "runtime/cpu/vcpu.h"
#include "runtime/schedule/task_search.h"

#include <stdatomic.h>

typedef struct Scheduler Scheduler;

#define NO_DEADLINE UINT64_MAX

typedef enum TaskState {
    TASK_READY,
    TASK_WAITING,
    TASK_HELD_BACK, /* By the strategy, until its deadline. */
    TASK_AWAY,      /* Asleep in the host's kernel. */
} TaskState;

typedef enum WaitEnd {
    WAIT_WOKEN,
    WAIT_TIMED_OUT,
    WAIT_INTERRUPTED,
} WaitEnd;

typedef enum Stall {
    STALL_DEADLOCK,
    STALL_TIME_LIMIT,
} Stall;

/* What the world outside the run may do to a wait. Of several waits the highest counts. */
typedef enum Outside {
    OUTSIDE_NONE,
    OUTSIDE_POSSIBLE, /* It is no deadlock, but idle time is skipped. */
    OUTSIDE_AWAITED,  /* Idle time passes in real time too. */
} Outside;

typedef struct Wait {
    const char *call; /* Its name. */
    uint64_t deadline;
    uint64_t address; /* Of a futex, or 0. */
    uint32_t bitset;
    uint64_t ticket; /* Waiters are woken in this order. */
    bool is_for_child;
    const void *request; /* For SchedulerHost.outside_of, while the task is away. */
    WaitEnd end;
} Wait;

/* A thread, as the scheduler sees it. */
typedef struct Task {
    struct Task *next;
    Scheduler *scheduler;
    Vcpu *vcpu;
    CpuState *cpu;
    CpuCount *count;
    unsigned number; /* From 1, in the order of creation. */
    pid_t host_id;
    void *owner;                            /* For whoever has added it. */
    const volatile sig_atomic_t *attention; /* Set while a signal waits to be delivered. */

    TaskState state;
    Wait wait;
    TaskSearch search;
    struct Runner *runner; /* See cores.c. */
    bool is_in_code;       /* It has lost its turn between two instructions, so any host thread can run its CPU. */
    unsigned exit_reason;  /* What that thread has left for the task's own to see to. */
    int64_t granted;       /* The CPU's budget when the clock last caught up with it. */
    uint64_t run_time;
    atomic_uint turn;
    atomic_bool is_back; /* From being away. */
} Task;
