/* A thread's commits and failures over time, in a fixed number of buckets that widen as the run goes on. */
#pragma once

#include <stdint.h>

enum {
    TIMELINE_BUCKETS = 128
};

/* It starts as zeros. */
typedef struct Timeline {
    unsigned shift; /* A bucket is 2^shift microseconds wide. */
    struct TimelineBucket {
        uint64_t commits, failures;
    } buckets[TIMELINE_BUCKETS];
} Timeline;

/* It is good until the next call. */
struct TimelineBucket *timeline_bucket(Timeline *timeline, uint64_t microseconds);
void timeline_widen(Timeline *timeline, unsigned shift);
/* Leaves `from` empty. */
void timeline_move(Timeline *to, Timeline *from);
