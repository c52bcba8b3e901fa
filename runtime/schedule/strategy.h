/* The state of the policy that looks for bugs. */
#pragma once

#include "frontend/instrument/points.h"
#include "runtime/schedule/plan.h"
#include "runtime/schedule/seeded.h"
#include "runtime/schedule/task.h"

/* Why the task that has the turn is not running. */
typedef enum Pause {
    PAUSE_CALL,    /* It has made a system call, and could go on. */
    PAUSE_NATURAL, /* It waits, yields, spins or has ended. */
    PAUSE_POINT,   /* It is about to run a point. */
    PAUSE_BUDGET,
} Pause;

typedef struct Strategy {
    const struct Tactic *tactic;
    const char *name;
    uint32_t process; /* As in PLAN_PROCESS. */
    Random random;

    Task *current; /* The last to have been granted instructions; NULL once that has ended. */
    Pause pause;
    bool stops_at_point;
    uint32_t stopping_slot, next_countdown; /* Of that point. */
    PlanItem *recorded_turn;                /* The current one in the journal, or NULL. */

    int64_t highest, lowest;
    uint64_t turns;
    uint64_t age; /* Instructions that have run since there was a second task. */
    uint64_t preemptions, allowed_preemptions;
    uint64_t slice, slice_left, slices;
    uint64_t held_time, first_time;
    uint64_t spin_period, spin_left, polling_time;
} Strategy;

/* Whether the process follows a script, and so its history holds only what that asks for. */
bool strategy_is_scripted(const Scheduler *scheduler);
