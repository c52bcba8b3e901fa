/* When a process gives up the turn, and to which other. All of these are for the process that has it. */
#pragma once

#include "runtime/schedule/seeded.h"
#include "runtime/schedule/task.h"

typedef struct Process Process;
typedef struct ProcessTable ProcessTable;

typedef struct ProcessPlan {
    bool is_made; /* It is not while no other process can run. */
    bool is_over;
    bool is_armed;  /* The countdown is in the running CPU. */
    PointKind kind; /* POINT_CALL stands for every step that the scheduler takes anyway. */
    uint32_t countdown;
    uint64_t end; /* Of the slice, by the clock. */
} ProcessPlan;

/* For a new table. */
void process_plan_start(Scheduler *scheduler, uint64_t seed);

/* These enclose a stretch of guest code. The first returns how many instructions that may have. */
uint64_t process_plan_arm(Task *task);
void process_plan_disarm(Task *task);
/* Another process has joined the run. */
void process_plan_note_newcomer(Scheduler *scheduler);
/* At each step of a ready task. Returns the process that is to run instead, or NULL. */
Process *process_plan_step(Scheduler *scheduler);
/* Any that can run, other than `excluded`; or NULL. */
Process *process_plan_choose(Scheduler *scheduler, const Process *excluded);
