/* A tactic decides where tasks are preempted. strategy.c chooses one for each process, and does what all have in
 * common. */
#pragma once

#include "runtime/schedule/scheduler.h"

enum {
    NEUTRAL_PRIORITY = 0,        /* Behind each task that was promoted, and ahead of each that was demoted. */
    LEAST_PRIORITY = -(1 << 30), /* A tactic may give any from here up to that. Demoted tasks come later. */
    LONGEST_SLICE = 21,          /* In bits of instructions. */
    NEVER = INT32_MAX,           /* As a point's countdown. */
};

/* The last three may be NULL. */
typedef struct Tactic {
    void (*start)(Scheduler *scheduler);
    void (*admit)(Task *task);
    void (*note_ready)(Task *task);
    void (*yield)(Task *task);
    /* As in a Policy, but NULL if the tactic has nothing to do here. */
    const char *(*step)(Task *task, Pause pause);

    /* In translated code. It sets the next countdown, and returns whether to pause. It must not use floating point. */
    bool (*reach_point)(Task *task, PointId point, unsigned slot, uint32_t *countdown);
    /* Given the ready task with the highest priority, returns the one to run. */
    Task *(*overrule)(Scheduler *scheduler, Task *first);
    /* The task is about to run. Returns for how many instructions. */
    uint64_t (*grant)(Task *task);
} Tactic;

extern const Tactic aimed_tactic, counted_tactic, script_tactic;

/* ---- What strategy.c offers them ---- */

/* Nothing is drawn meanwhile, so a change in how the program starts does not change its schedule. */
static inline bool is_alone(const Task *task)
{
    return !task->scheduler->tasks->next;
}

static inline bool is_rival(const Task *other, const Task *task)
{
    return other != task && other->state == TASK_READY;
}

static inline void promote(Task *task)
{
    task->search.priority = ++task->scheduler->strategy.highest;
}

static inline void demote(Task *task)
{
    task->search.priority = --task->scheduler->strategy.lowest;
}

bool can_afford_preemption(const Strategy *run);
/* Gives a task that has become ready an even chance to run at once. */
void rank_at_random(Task *task);
/* Keeps a task away for so many nanoseconds, even if the others sleep. */
void hold_back(Task *task, uint64_t time);
/* The same for a random time. Returns false if tasks have been held back too long already. */
bool hold_back_at_random(Task *task);

CpuPoints *points_of(const Task *task);
/* How often the task has run the points of a slot. */
uint32_t point_runs(const Task *task, unsigned slot);
void point_set_countdown(Task *task, unsigned slot, uint32_t countdown);
/* Makes each point as new to the task again: it will be reached at its next run, with `visits` from 1. */
void points_refresh(Task *task);
