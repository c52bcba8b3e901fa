/* What the policy that looks for bugs keeps for each task. It starts as zeros. */
#pragma once

#include "frontend/instrument/points.h"

enum {
    SPIN_SAMPLES = 8,
};

typedef struct SpinSample {
    uint64_t pc, vectors; /* The second is a hash. */
    uint64_t integers[IR_CLASS_VARIABLES];
} SpinSample;

typedef struct TaskSearch {
    /* strategy.c */
    int64_t priority;
    uint64_t last_turn;
    uint64_t hold;         /* For how long it has been held back since it last ran. */
    uint16_t last_visited; /* 1 + the slot that heads its list of visited points, or 0. */

    /* counted.c */
    uint64_t instructions;
    bool is_closing_in;

    /* aimed.c */
    PointId last_point, partner;
    uint64_t key;           /* Its rank follows from this. */
    uint64_t gathers_until; /* By its run time. */

    /* script.c */
    bool has_yielded;

    /* injection.c */
    uint64_t failure_draws, wake_draws;

    /* conflicts.c */
    unsigned creator;
    uint64_t created_at, accesses_to_hear;

    /* spinning.c */
    bool is_parked; /* It waits, since it would spin for ever. */
    uint64_t novelty, repeated_time, sampled_at, sample_count;
    SpinSample samples[SPIN_SAMPLES];
} TaskSearch;
