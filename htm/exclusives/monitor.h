/* The exact exclusives monitor. Accesses must be aligned, and may fault as those of access.h do. */
#pragma once

#include "htm/thread.h"

/* If not, the address is in shared memory, and the client must have that watched before a load outside a transaction.
 */
bool htm_may_watch(uint64_t address);

/* Leaves the value in monitor.value, zero-extended. Inside a transaction it may refuse, as htm_open() does. */
bool htm_load_exclusive(HtmThread *thread, uint64_t address, unsigned size);

/*
 * For a client that makes the load itself, outside a transaction: call this before the load, and afterwards fill in the
 * monitor's value, address and state.
 */
void htm_watch(HtmThread *thread, uint64_t address);

typedef enum HtmExclusiveResult {
    HTM_STORED, /* These two are the values of STXR's status register. */
    HTM_NOT_STORED,
    HTM_TRANSACTION_REFUSED,
} HtmExclusiveResult;

HtmExclusiveResult htm_store_exclusive(HtmThread *thread, uint64_t address, unsigned size, const void *value);
/*
 * For a client that has put a plain load's result in monitor.value, and has since done nothing that another thread
 * could observe. The pair then happens at one instant, so that comparing the value is exact.
 */
HtmExclusiveResult htm_store_paired(HtmThread *thread, uint64_t address, unsigned size, const void *value);

/* Whether it is armed for this store, and no failure is injected. Other threads' writes are not looked for. */
bool htm_monitor_admits(HtmThread *thread, uint64_t address, unsigned size);

static inline uint64_t htm_armed_state(unsigned size)
{
    return 2 * (uint64_t)size;
}

/* Outside a transaction. */
void htm_clear_monitor(HtmThread *thread);

static inline bool htm_monitor_is_unwatched(const HtmThread *thread)
{
    return thread->monitor.state & HTM_MONITOR_UNWATCHED;
}
