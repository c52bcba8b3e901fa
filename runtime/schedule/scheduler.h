/*
 * The deterministic scheduler: one thread runs at a time, and a seed decides which. Its clock counts a nanosecond for
 * each instruction. Only the thread whose turn it is may call these, except where a comment says otherwise.
 */
#pragma once

#include "frontend/mode.h"
#include "runtime/cpu/listener.h"
#include "runtime/schedule/history.h"
#include "runtime/schedule/injection.h"
#include "runtime/schedule/journal.h"
#include "runtime/schedule/policy.h"
#include "runtime/schedule/processes.h"
#include "runtime/schedule/strategy.h"

/* What the scheduler needs from whoever makes the system calls. */
typedef struct SchedulerHost {
    /* Fires the timers that are due, and returns the next deadline. When idle, those of processor time do not count. */
    uint64_t (*run_timers)(bool is_idle);
    /* Returns once a task that is away has been made to leave the kernel. */
    void (*call_back)(Task *task);
    /* Returns once each task of the run that is away has either come back or is asleep again. */
    void (*await_woken_calls)(void);
    /* For a task that is away. */
    Outside (*outside_of)(const Task *task);
    /* Whether other processes of the guest's may be at work; or just children, which can end a wait by a signal. */
    bool (*has_other_processes)(bool children_only);
    /* Ends the process. */
    void (*give_up)(Stall stall);
} SchedulerHost;

typedef struct SchedulerOptions {
    uint64_t seed;
    const GArray *plan;                  /* See plan.h. */
    Journal *journal;                    /* May be NULL. */
    bool keeps_tx_fail, keeps_stxr_fail; /* The user has set these, so the seed does not. */
    bool has_weak_memory;
    bool is_debugged;   /* Then the process may stand still for any time in its turn. */
    unsigned cores;     /* Of the machine to model, or 0 to look for bugs instead. */
    int64_t time_limit; /* In real microseconds, or 0. */
} SchedulerOptions;

/* Other folders may read `options`, `tasks`, `now` and `history`. */
struct Scheduler {
    SchedulerOptions options;
    const SchedulerHost *host;
    Task *tasks; /* Oldest first. */
    unsigned task_numbers;
    uint64_t now, next_deadline, tickets;
    int64_t real_limit;
    atomic_uint arrivals; /* Of tasks that were away. */
    bool orders_weakly;   /* See weak_memory.h. */

    unsigned routine_steps;

    Processes processes;
    Observer counter;
    const Policy *policy;
    Strategy strategy;
    Injection injection;
    History history;
};

/* Makes the run a scheduled one. Call it once: after runtime_init(), and before the guest is mapped. */
Scheduler *scheduler_new(const SchedulerOptions *options);
/* `seed` is the process's own, and so is `time`. */
void scheduler_start(Scheduler *scheduler, const SchedulerHost *host, uint64_t seed, uint64_t time);

/* On the new thread, while its creator waits. It must then call scheduler_wait_for_turn(). The first has the turn. */
Task *scheduler_add(Scheduler *scheduler, Vcpu *vcpu, const volatile sig_atomic_t *attention, void *owner);
void scheduler_wait_for_turn(Task *task);
/* Frees the task, whose CPU is gone already, and passes the turn on. */
void scheduler_remove(Task *task);
/* Forgets every other task. */
void scheduler_after_fork_in_child(Task *survivor, uint64_t seed);

/* Brings the clock up to date with the task's instructions, and adds some time. */
void scheduler_spend(Task *task, uint64_t time);

/* Each of these may let other tasks run. One of them must come between scheduler_spend() and vcpu_run(). */
void scheduler_go_on(Task *task);
void scheduler_yield(Task *task);
WaitEnd scheduler_wait(Task *task, Wait wait);
void scheduler_wake(Task *task);

/* For a thread that has taken the turn from a task asleep in the kernel, and made it TASK_AWAY: passes the turn on. */
void scheduler_send_away(Task *task);
/* For that task, when it wakes. It removes the task's sleeper, and returns with the turn. */
void scheduler_come_back(Task *task, Sleeper *sleeper);

/* ---- For the dispatcher. A child of vfork() has no task, but its instructions are counted all the same. ---- */

/* Adds to a mode how to count, and the weak memory model. */
CpuMode scheduler_choose_mode(const Scheduler *scheduler, const Vcpu *vcpu, CpuMode mode);
/* For a CPU without a task. Its instructions then take no time on the run's clock, and run at full speed. */
void scheduler_stop_counting(Vcpu *vcpu);
/* Translated code has left at the start or the commit of a transaction. */
void scheduler_note_edge(const Scheduler *scheduler, Vcpu *vcpu);
/*
 * Offer this any other reason for leaving translated code. It may let other tasks run, and returns the reason that is
 * left for the dispatcher to see to.
 */
unsigned scheduler_handle_exit(Scheduler *scheduler, Vcpu *vcpu, unsigned reason);
