/* What a scheduled run does on purpose besides switching threads, and the record of that in the history and the
 * journal. */
#pragma once

#include "runtime/schedule/seeded.h"
#include "runtime/schedule/task.h"

typedef struct Injection {
    Random random, waits;
    bool mixes_causes, lingers;
    uint64_t wake_odds; /* One wait in so many ends for no reason; 0 for none. */
} Injection;

/* Once, for scheduler_new(). */
void injection_listen(void);
/* For each process. */
void injection_init(Scheduler *scheduler, uint64_t seed);

/* Whether a wait on this futex is to end at once, as Linux allows. */
bool injection_wakes(Task *task, uint64_t address);
/* May let the other threads run for a while, before the task ends the process. */
void injection_linger(Task *task);
/* The seed for the weak-memory model, which a script may change. */
uint64_t injection_weak_seed(const Scheduler *scheduler, uint64_t seed);
