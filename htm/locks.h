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
    HTM_LOCK_SHIFT = 64 - HTM_LOCK_BITS,
};

extern HtmLock htm_locks[HTM_LOCK_COUNT];

static inline bool htm_is_locked(uint64_t word)
{
    return word >> HTM_OWNER_SHIFT;
}

/*
 * Neighbours get neighbouring locks, which keeps the table's working set small. The stride is not 1 but 4 / (2 + the
 * golden ratio), which spreads out the arenas that allocators put at multiples of a large power of two. It is in fixed
 * point. Its low 16 bits are zero, so the top 16 of a granule's number do not count.
 */
#define HTM_LOCK_STRIDE UINT64_C(0x46c1b470000)

static inline uint32_t htm_lock_index(uint64_t granule)
{
    return granule * HTM_LOCK_STRIDE >> HTM_LOCK_SHIFT;
}

static inline HtmLock *htm_lock_of(uint64_t address)
{
    return &htm_locks[htm_lock_index(address >> htm_settings.granule_bits)];
}

/* One step of a wait for another thread, which may need this core. Start `*round` at zero. */
void htm_back_off(unsigned *round);

HtmVersion htm_wait_for_lock(HtmLock *lock);

/* Waits until the lock is free. */
static inline HtmVersion htm_read_version(HtmLock *lock)
{
    uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
    return htm_is_locked(word) ? htm_wait_for_lock(lock) : word;
}
