#include "htm/locks.h"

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
