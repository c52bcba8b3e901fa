#include "debug/report/overlap.h"

#include <stdatomic.h>

enum {
    PERIOD_BITS = 6, /* Of microseconds. That is longer than a busy thread goes without reading the clock. */
};

static const double SELDOM = 0.6; /* Of the threads. */

static atomic_uint threads, most_threads;
static _Atomic uint64_t latest_period, periods, thread_periods;

void overlap_note_thread(int change)
{
    unsigned count = atomic_fetch_add(&threads, change) + change;

    for (unsigned most = most_threads; count > most && !atomic_compare_exchange_weak(&most_threads, &most, count);)
        continue;
}

void overlap_note_activity(uint64_t *last_period, uint64_t microseconds)
{
    uint64_t period = (microseconds >> PERIOD_BITS) + 1;

    if (period == *last_period)
        return;
    *last_period = period;
    thread_periods++;
    for (uint64_t latest = latest_period; period > latest;)
        if (atomic_compare_exchange_weak(&latest_period, &latest, period)) {
            periods++;
            break;
        }
}

void overlap_reset(void)
{
    threads = most_threads = 0;
    latest_period = periods = thread_periods = 0;
}

Overlap overlap_measure(void)
{
    double mean = periods ? (double)thread_periods / (double)periods : 0;
    return (Overlap){ most_threads, mean, most_threads > 1 && mean < SELDOM * most_threads };
}
