/*
 * The deterministic scheduler: one thread runs at a time, and a seed decides which. Its clock counts a nanosecond for
 * each instruction. Only the thread whose turn it is may call these, except where a comment says otherwise.
 */
#pragma once

#include "runtime/seeded.h"
#include "runtime/vcpu.h"

#include <stdatomic.h>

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

typedef struct Wait {
    const char *call; /* Its name. */
    uint64_t deadline;
    uint64_t address; /* Of a futex, or 0. */
    uint32_t bitset;
    uint64_t ticket; /* Waiters are woken in this order. */
    bool is_inward;  /* Away, but waiting for nothing that another process does. */
    WaitEnd end;
} Wait;

/* Where a task is next to lose its turn. See strategy.c. */
typedef struct Plan {
    int64_t priority;
    uint64_t instructions;
    bool is_closing_in;
    uint64_t last_turn;
} Plan;

/* A guest thread. */
typedef struct Task {
    struct Task *next;
    Vcpu *vcpu;
    CpuState *cpu;
    unsigned number; /* From 1, in the order of creation. */
    pid_t id;        /* As the guest knows it. */
    pid_t host_id;
    uint64_t exit_word, robust_list;
    const volatile sig_atomic_t *attention; /* Set while a signal waits to be delivered. */

    TaskState state;
    Wait wait;
    Plan plan;
    int64_t granted; /* The CPU's budget when the clock last caught up with it. */
    uint64_t run_time;
    atomic_uint turn;
    atomic_bool is_back; /* From being away. */
} Task;

typedef enum Stall {
    STALL_DEADLOCK,
    STALL_TIME_LIMIT,
} Stall;

/* What the scheduler needs from whoever makes the system calls. */
typedef struct SchedulerHost {
    /* Fires the timers that are due, and returns the next deadline. When idle, those of processor time do not count. */
    uint64_t (*run_timers)(bool is_idle);
    /* Returns once a task that is away has been made to leave the kernel. */
    void (*call_back)(Task *task);
    /* Whether other processes of the guest's may be at work; or just children, which can end a wait by a signal. */
    bool (*has_company)(bool children_only);
    /* Ends the process. */
    void (*give_up)(Stall stall);
} SchedulerHost;

typedef struct SchedulerOptions {
    uint64_t seed;
    uint64_t preemption_price; /* The instructions that earn a long run another preemption; 0 for the default. */
    bool keeps_tx_fail, keeps_stxr_fail; /* The user has set these, so the seed does not. */
    bool has_weak_memory;
    int64_t time_limit; /* In real microseconds, or 0. */
} SchedulerOptions;

extern bool scheduler_is_on;

/* After htm_configure(), and before anything is mapped or translated. */
void scheduler_init(const SchedulerOptions *given);
const SchedulerOptions *scheduler_options(void);
/* The first call gives the caller the turn. `seed` is the process's own, and so is `time`. */
void scheduler_start(const SchedulerHost *given, uint64_t seed, uint64_t time);

/* On the new thread, while its creator waits. It must then call scheduler_wait_for_turn(). */
Task *scheduler_add(Vcpu *vcpu, const volatile sig_atomic_t *attention);
void scheduler_wait_for_turn(Task *task);
/* Frees the task, whose CPU is gone already, and passes the turn on. */
void scheduler_remove(Task *task);
/* Forgets every other task. */
void scheduler_after_fork_in_child(Task *survivor, uint64_t seed);
/* Oldest first. */
Task *scheduler_tasks(void);

uint64_t scheduler_now(void);
/* Brings the clock up to date with the task's instructions, and adds some time. */
void scheduler_spend(Task *task, uint64_t time);

/* Each of these may let other tasks run. One of them must come between scheduler_spend() and vcpu_run(). */
void scheduler_go_on(Task *task);
void scheduler_yield(Task *task);
WaitEnd scheduler_wait(Task *task, Wait wait);
void scheduler_wake(Task *task);

/* For a thread that has taken the turn from a task asleep in the kernel, and made it TASK_AWAY: passes the turn on. */
void scheduler_send_away(Task *task);
/* For that task, when it wakes. It returns with the turn. */
void scheduler_come_back(Task *task);

/* For the dispatcher: sees to a reason for leaving translated code, or returns false. */
bool scheduler_handle_exit(Vcpu *vcpu, unsigned reason);
