#include "debug/report/timeline.h"

static void move_bucket(struct TimelineBucket *to, struct TimelineBucket *from)
{
    struct TimelineBucket moved = *from;
    *from = (struct TimelineBucket){ 0 };
    to->commits += moved.commits;
    to->failures += moved.failures;
}

void timeline_widen(Timeline *timeline, unsigned shift)
{
    for (; timeline->shift < shift; timeline->shift++)
        for (unsigned i = 1; i < TIMELINE_BUCKETS; i++)
            move_bucket(&timeline->buckets[i / 2], &timeline->buckets[i]);
}

struct TimelineBucket *timeline_bucket(Timeline *timeline, uint64_t microseconds)
{
    while (microseconds >> timeline->shift >= TIMELINE_BUCKETS)
        timeline_widen(timeline, timeline->shift + 1);
    return &timeline->buckets[microseconds >> timeline->shift];
}

void timeline_move(Timeline *to, Timeline *from)
{
    timeline_widen(to, from->shift);
    timeline_widen(from, to->shift);
    for (unsigned i = 0; i < TIMELINE_BUCKETS; i++)
        move_bucket(&to->buckets[i], &from->buckets[i]);
}
