/* Which task runs, and where it loses its turn. For scheduler.c. */
#pragma once

#include "runtime/scheduler.h"

void strategy_init(uint64_t seed, uint64_t preemption_price);
const char *strategy_name(void);

/* What has happened to a task. */
void strategy_admit(Task *task);
void strategy_note_ready(Task *task);
void strategy_note_turn(Task *task);
void strategy_charge(Task *task, uint64_t instructions);
void strategy_yield(Task *task);
/* The task has used its budget, or has reached its point. Returns what to say of it if it loses its turn. */
const char *strategy_step(Task *task, bool is_at_point);

/* NULL if no task is ready. */
Task *strategy_choose(void);
/* How many instructions the chosen task may run before strategy_step(). */
uint64_t strategy_allowance(const Task *task);
