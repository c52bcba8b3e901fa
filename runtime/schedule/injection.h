/* The failures of transactions and store-exclusives that a scheduled run injects, and their record in the history. */
#pragma once

#include "runtime/schedule/seeded.h"
#include "runtime/schedule/task.h"

typedef struct Injection {
    Random random;
    bool mixes_causes;
} Injection;

/* Once, for scheduler_new(). */
void injection_listen(void);
/* For each process. */
void injection_init(Scheduler *scheduler, uint64_t seed);
