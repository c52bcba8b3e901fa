/* How many threads run transactions at one time. With few, a run says little about contention on a larger machine. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct Overlap {
    unsigned threads; /* The most that were alive at once, and had run a transaction. */
    double mean;      /* Of those that ran one in each short period, where any did. */
    bool is_seldom;
} Overlap;

/* Any thread may call these. `last_period` is the thread's own, and starts as 0. */
void overlap_note_thread(int change);
void overlap_note_activity(uint64_t *last_period, uint64_t microseconds);
void overlap_reset(void);
Overlap overlap_measure(void);
