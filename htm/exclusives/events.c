/*
 * WFE may wake for no reason, so every caller loops around it. Each call therefore waits for just one step and lets
 * that loop look again, and no store has to wake anybody. The steps grow for as long as the loop gets nowhere: first
 * it spins, then it yields its core, and then it sleeps.
 */
#include "htm/exclusives/events.h"

#include <glib.h>
#include <immintrin.h>
#include <limits.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    SPINS = 8,
    PAUSES_PER_SPIN = 4,
    YIELDS = 64,
    /* In microseconds. */
    LONGEST_GAP = 20, /* A thread that took longer to come back has done some work. */
    SHORTEST_SLEEP = 20,
    LONGEST_SLEEP = 1000,
    WAITED_PER_SLEEP = 8, /* Oversleeping lengthens a wait by at most one part in this many. */
};

static _Atomic uint32_t event_count, sleepers;

void htm_send_event(void)
{
    event_count++;
    if (sleepers > 0)
        syscall(SYS_futex, &event_count, FUTEX_WAKE_PRIVATE, INT_MAX);
}

static bool take_event(HtmEvents *events)
{
    uint32_t count = event_count;
    bool was_set = events->local || events->seen != count;
    events->local = false;
    events->seen = count;
    return was_set;
}

static void sleep_until_event(const HtmEvents *events, int64_t microseconds)
{
    struct timespec limit = { .tv_nsec = microseconds * 1000 };
    sleepers++;
    syscall(SYS_futex, &event_count, FUTEX_WAIT_PRIVATE, events->seen, &limit);
    sleepers--;
}

void htm_wait_for_event(HtmThread *thread)
{
    HtmEvents *events = &thread->events;
    if (take_event(events))
        return;

    int64_t now = g_get_monotonic_time();
    if (now - events->streak_end > LONGEST_GAP || events->streak_value != thread->monitor.value[0]) {
        events->streak = 0;
        events->streak_start = now;
        events->streak_value = thread->monitor.value[0];
    }
    if (++events->streak <= SPINS) {
        for (unsigned i = 0; i < PAUSES_PER_SPIN; i++)
            _mm_pause();
    } else if (events->streak <= SPINS + YIELDS) {
        sched_yield();
    } else {
        sleep_until_event(events,
                          CLAMP((now - events->streak_start) / WAITED_PER_SLEEP, SHORTEST_SLEEP, LONGEST_SLEEP));
    }
    take_event(events);
    events->streak_end = g_get_monotonic_time();
}
