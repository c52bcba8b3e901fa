/* The state of the policy that looks for bugs. */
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
