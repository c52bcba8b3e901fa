#include "htm/locks.h"

#include "htm/shared/table.h"

#include <immintrin.h>
#include <sched.h>
#include <time.h>

enum {
    SPIN_ROUNDS = 64,
    YIELD_ROUNDS = 64,
    SLEEP_NANOSECONDS = 50000,
};

_Alignas(4096) HtmLock htm_locks[HTM_LOCK_COUNT];

/* A running holder is done within the spin. Yielding serves one that was preempted, unless its priority is lower. */
void htm_back_off(unsigned *round)
{
    if (*round < SPIN_ROUNDS)
        _mm_pause();
    else if (*round < SPIN_ROUNDS + YIELD_ROUNDS)
        sched_yield();
    else
        nanosleep(&(struct timespec){ .tv_nsec = SLEEP_NANOSECONDS }, NULL);
    ++*round;
}

HtmVersion htm_wait_for_lock(HtmLock *lock)
{
    for (unsigned round = 0;; htm_back_off(&round)) {
        uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
        if (!htm_is_locked(word))
            return word;
        if (round >= SPIN_ROUNDS + YIELD_ROUNDS && htm_is_shared_lock(lock))
            htm_rescue(lock);
    }
}
