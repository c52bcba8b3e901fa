/* Which task runs, and where it loses its turn. For scheduler.c. */
#pragma once

#include "runtime/schedule/seeded.h"
#include "runtime/schedule/task.h"

typedef struct Strategy {
    Random random;
    const struct Style *style;
    uint64_t anchors, instructions, slice;
    /* Only the tasks whose numbers leave this remainder are preempted. They run ahead, for the rest to run into. */
    unsigned target_modulus, target_remainder;
    bool gathers; /* Instead, each new task waits its turn, so that all start together. */

    int64_t highest, lowest;
    uint64_t turns;
    uint64_t age; /* Instructions that have run since there was a second task. */
    uint64_t preemptions;
    uint64_t slice_left;
    uint64_t held_time, first_time;

    uint64_t spin_period, spin_left;
    uint64_t spin_sample[IR_CLASS_VARIABLES + 1];
} Strategy;

void strategy_init(Strategy *run, uint64_t seed, uint64_t now);
const char *strategy_name(const Strategy *run);

/* What has happened to a task. */
void strategy_admit(Task *task);
void strategy_note_ready(Task *task);
void strategy_note_turn(Task *task);
void strategy_charge(Task *task, uint64_t instructions);
void strategy_yield(Task *task);
/* The task has used its budget, or has reached its point. Returns what to say of it if it loses its turn. */
const char *strategy_step(Task *task, bool is_at_point);

/* NULL if no task is ready. */
Task *strategy_choose(const Scheduler *scheduler);
/* How many instructions the chosen task may run before strategy_step(). */
uint64_t strategy_allowance(const Task *task);
