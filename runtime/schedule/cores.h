/* What the system calls need of the machine of --cores. Only the thread whose turn it is may call these. */
#pragma once

#include "runtime/schedule/task.h"

enum {
    MOST_CORES = 256
};

typedef struct CoreSet {
    uint64_t bits[MOST_CORES / 64];
} CoreSet;

/* The core that a ready task runs on, or last ran on. */
unsigned cores_place_of(const Task *task);
CoreSet cores_affinity_of(const Task *task);
/* Returns false, and changes nothing, if the set has none of the machine's cores. */
bool cores_set_affinity(Task *task, CoreSet set);
