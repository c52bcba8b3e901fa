/* What the processes of a scheduled run share. Only processes.c and the process_*.c files use it. */
#pragma once

#include "runtime/schedule/scheduler.h"

enum {
    MOST_PROCESSES = 1 << 15,
    MOST_SLEEPERS = 1 << 16,

    /* In microseconds. */
    SURVEY_PERIOD = 20000,      /* For each process of the run. */
    SLEEPING_PATIENCE = 500000, /* With a holder that sleeps. It is longer than any that blocking.c has. */
    BUSY_PATIENCE = 10000000,   /* With a process that should be about to sleep or end. */
};

struct Process {
    _Atomic pid_t pid; /* 0 for a free entry. */
    _Atomic pid_t parent;
    atomic_uint calls;      /* The futex on which it waits for the turn. */
    atomic_uint tasks_back; /* Those that have come back, and that its scheduler has yet to see. */
    atomic_bool is_ready;   /* It had a task to run when it gave up the turn. */
    atomic_bool has_news;   /* A signal, or a change in a child, may have ended one of its waits. */
    atomic_bool is_absent;  /* It has lost the turn without knowing. */
    atomic_bool is_forking; /* Its child, which has no entry yet, may outlive it. */
    atomic_bool is_stopped, is_ending, is_debugged;
    _Atomic uint64_t time; /* Its clock if it is ready, and otherwise its next deadline. */
    _Atomic Outside outside;
};

/* A thread in a call that may sleep in the host's kernel. */
struct Sleeper {
    _Atomic pid_t pid; /* 0 for a free entry. */
    _Atomic pid_t tid;
    _Atomic uint64_t pipe;
};

struct ProcessTable {
    atomic_uint holder; /* The index of the process that has the turn. */
    atomic_uint beats;  /* Rises while the holder is at work. */
    atomic_uint arrivals, newcomers;
    atomic_uint process_limit, sleeper_limit; /* No entry from these on is in use. */
    atomic_uint vacated;                      /* 1 plus the index of a holder that has not passed the turn normally. */
    atomic_int stall;                         /* 1 plus a Stall, once the run is to end. */
    atomic_bool is_open;
    atomic_bool has_asked_all; /* No task has run since processes_ask_all(). */
    _Atomic uint64_t now;
    _Atomic int64_t next_survey; /* In real time, as is the next. */
    int64_t real_limit;

    /* For process_plan.c. */
    Random random;
    unsigned countdown_bits;
    uint64_t plans, first_time;

    Process processes[MOST_PROCESSES];
    Sleeper sleepers[MOST_SLEEPERS];
};

#define FOR_EACH_PROCESS(process, table)                                                                              \
    for (Process *process = (table)->processes; (process) < (table)->processes + (table)->process_limit; (process)++) \
        if ((process)->pid)

static inline bool process_is_present(const Process *process)
{
    return !process->is_stopped && !process->is_absent && !process->is_ending;
}

static inline unsigned index_of(const ProcessTable *table, const Process *process)
{
    return process - table->processes;
}

static inline bool has_turn(const Processes *own)
{
    return own->self && own->table->holder == index_of(own->table, own->self);
}

static inline Process *find_process(ProcessTable *table, pid_t pid)
{
    FOR_EACH_PROCESS (process, table)
        if (process->pid == pid)
            return process;
    return NULL;
}

static inline void raise_limit(atomic_uint *limit, unsigned index)
{
    for (unsigned old = *limit; old <= index && !atomic_compare_exchange_weak(limit, &old, index + 1);)
        continue;
}

/* ---- process_events.c. All but the first are for the process that has the turn. ---- */

void process_forget_sleepers(ProcessTable *table, pid_t pid);
void process_forget(ProcessTable *table, Process *process);
/* Finds out whether it has ended, stopped or gone on, and if so tells those that the kernel may have signalled. */
void process_examine(Scheduler *scheduler, Process *process);
/* For one that may have been sent a signal. */
void process_notify(Scheduler *scheduler, Process *process);
/* Looks for processes that were killed, stopped or continued from outside. */
void process_survey(Scheduler *scheduler);
