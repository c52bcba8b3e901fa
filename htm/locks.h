/*
 * The global table of versioned locks, one for each granule.
 *
 * An even word is a version, which every write that another thread could be watching raises. An odd word is locked:
 * by a commit, if the other bits point to one of its lines, and else by a single store. Nobody waits for a lock while
 * holding one, except that a store which needs two takes them in the table's order.
 */
#pragma once

#include "htm/settings.h"

#include <stdatomic.h>

typedef _Atomic uint64_t HtmLock;

enum {
    HTM_LOCKED = 1,
    HTM_VERSION_STEP = 2,
    HTM_LOCK_BITS = 22,
};

extern HtmLock htm_locks[1 << HTM_LOCK_BITS];

/*
 * Neighbours get neighbouring locks, which keeps the table's working set small. Each table's worth of addresses is
 * displaced, because allocators put their arenas at multiples of a large power of two.
 */
static inline HtmLock *htm_lock_of(uint64_t address)
{
    const uint64_t golden_ratio = 0x9e3779b1;
    uint64_t granule = address >> htm_settings.granule_bits;
    return &htm_locks[(granule + (granule >> HTM_LOCK_BITS) * golden_ratio) % (1 << HTM_LOCK_BITS)];
}

/* One step of a wait for another thread, which may need this core. Start `*round` at zero. */
void htm_back_off(unsigned *round);

/* Waits until the lock is free. */
static inline uint64_t htm_read_version(HtmLock *lock)
{
    for (unsigned round = 0;; htm_back_off(&round)) {
        uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
        if (!(word & HTM_LOCKED))
            return word;
    }
}
