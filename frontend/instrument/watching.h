/*
 * The observers that show a client all that one CPU does outside transactions, for a while. Only code that is
 * translated for CpuMode.is_watched has their calls, so other CPUs, and this one at other times, do not pay for them.
 *
 * The client sets CpuState.is_watched outside translated code, and may clear it at any time.
 */
#pragma once

#include "frontend/instrument/observer.h"
#include "frontend/instrument/trace.h"

enum {
    WATCH_FILTER_SIZE = 1 << 14,
    /* An event's flags. */
    WATCH_ACQUIRES = 1 << 0,
    WATCH_RELEASES = 1 << 1,
    WATCH_EXCLUSIVE = 1 << 2,
};

/* The client fills in all but the observers, and registers both. */
typedef struct Watcher {
    Observer edges, events;
    /* void (cpu, address, TraceAction, uint32_t flags): before each access that is not through SP or FP. */
    const IrHelper *accessing;
    /* void (cpu): at a barrier that orders earlier stores before later loads. */
    const IrHelper *fencing;
    /* A lean uint32_t (cpu, address), for an atomic access that passes the filter: whether to watch from there on. */
    const IrHelper *starts_watch;
    uint8_t filter[WATCH_FILTER_SIZE];
} Watcher;

void watcher_init(Watcher *watcher);

static inline size_t watch_filter_index(uint64_t address)
{
    return address / sizeof(uint32_t) % WATCH_FILTER_SIZE;
}

/* How many the CPU has run while it was watched, in blocks that it has finished. */
static inline uint64_t watched_instructions(const Watcher *watcher, const CpuState *cpu)
{
    return *(const uint64_t *)observer_state(&watcher->events, cpu);
}
