/*
 * The global table of versioned locks, one for each granule.
 *
 * A word's low half is the version, which every write that another thread could be watching raises. Its high half
 * is zero, or names the thread that holds the lock. Nobody waits for a lock while holding one, except that a store
 * which needs two takes them in the table's order.
 */
#pragma once

#include "htm/settings.h"

#include <stdatomic.h>
#include <stdbool.h>

typedef _Atomic uint64_t HtmLock;
typedef uint32_t HtmVersion;

enum {
    HTM_OWNER_SHIFT = 32,
    HTM_LOCK_BITS = 22,
    HTM_LOCK_COUNT = 1 << HTM_LOCK_BITS,
    HTM_LOCK_DISPLACEMENT = 0x9e3779b1 % HTM_LOCK_COUNT,
};

extern HtmLock htm_locks[HTM_LOCK_COUNT];

static inline bool htm_is_locked(uint64_t word)
{
    return word >> HTM_OWNER_SHIFT;
}

/*
 * Neighbours get neighbouring locks, which keeps the table's working set small. Each table's worth of granules is
 * displaced, because allocators put their arenas at multiples of a large power of two.
 */
static inline uint32_t htm_lock_index(uint64_t granule)
{
    return (granule + (granule >> HTM_LOCK_BITS) * HTM_LOCK_DISPLACEMENT) % HTM_LOCK_COUNT;
}

static inline HtmLock *htm_lock_of(uint64_t address)
{
    return &htm_locks[htm_lock_index(address >> htm_settings.granule_bits)];
}

/* One step of a wait for another thread, which may need this core. Start `*round` at zero. */
void htm_back_off(unsigned *round);

/* Waits until the lock is free. */
static inline HtmVersion htm_read_version(HtmLock *lock)
{
    for (unsigned round = 0;; htm_back_off(&round)) {
        uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
        if (!htm_is_locked(word))
            return word;
    }
}
