/*
 * One turn and one clock for all processes of a scheduled run. Each has a scheduler of its own for its threads, which
 * goes on only while the process has the turn. Until the first fork there is no table, and these do nothing.
 */
#pragma once

#include "runtime/schedule/process_plan.h"

typedef struct Sleeper Sleeper;

typedef struct Processes {
    ProcessTable *table;
    Process *self; /* NULL while this process takes no turns. */
    bool is_new;   /* Its parent is waiting for it to join. */
    bool is_open;  /* See processes_open_run(). */
    unsigned steps;
    ProcessPlan plan;
} Processes;

/* What can end the waits of processes that have nothing to run. */
typedef struct Prospect {
    uint64_t deadline;
    Outside outside;
} Prospect;

/* ---- The life of a process ---- */

/* Before a process makes another. The first call makes the table. Returns what processes_await_child() needs. */
unsigned processes_expect_child(Scheduler *scheduler, uint64_t seed);
/* Returns once the child waits for its first turn, has left the run or has ended. `child` is what clone() returned. */
void processes_await_child(Scheduler *scheduler, pid_t child, unsigned expected);
/* After fork(), after execve(), and after processes_leave() if the process has not gone after all. */
void processes_join(Scheduler *scheduler);
/* Passes the turn on for good, before the process ends or becomes a program of the host's. */
void processes_leave(Scheduler *scheduler, bool is_ending);
/* For a new child that takes no turns. It may share its parent's memory. */
void processes_stay_out(Scheduler *scheduler);

/* From now on something that takes no turns may hold the run's descriptors, send it signals, or be a child in it. */
void processes_open_run(Scheduler *scheduler);
bool processes_run_is_open(const Scheduler *scheduler);
bool processes_has_others(const Scheduler *scheduler);

/* ---- What the host's kernel does between processes ---- */

/* Looking at a thread takes microseconds. So a call that concerns just one pipe says which, by its inode. */
#define ANY_PIPE UINT64_C(0)
#define NO_PIPE UINT64_MAX

/* These enclose a call that may sleep. The second is also for a thread without the turn. */
Sleeper *processes_add_sleeper(Scheduler *scheduler, uint64_t pipe);
void processes_remove_sleeper(Sleeper *sleeper);
/* Waits until no such thread of another process is running. Returns whether one was. */
bool processes_await_sleepers(Scheduler *scheduler, uint64_t pipe);
/* Waits until a signal has had its effect on this process, or with 0 on all. */
void processes_note_signal(Scheduler *scheduler, pid_t target);

/* ---- For scheduler.c. The first two need a `self`, and return whether other processes have had the turn. ---- */

/* At each step of a ready task. */
bool processes_step(Scheduler *scheduler);
/* When no task is ready. If no other process can run either, it adds their prospects to this one's. */
bool processes_idle(Scheduler *scheduler, Prospect *prospect);
/* Before a deadlock is announced: lets every thread come to rest, and has each process look at its waits once more. */
void processes_ask_all(Scheduler *scheduler);
/* Ends the run. Each process says what its threads were doing, and the first does so last. */
void processes_give_up(Scheduler *scheduler, Stall stall);
/* The futex on which the holder of the turn waits while nothing can run. For any thread, as is the next. */
atomic_uint *processes_arrivals(Scheduler *scheduler);
/* A task is about to come back (1), or the scheduler has seen that (-1). */
void processes_count_back(Scheduler *scheduler, int change);
