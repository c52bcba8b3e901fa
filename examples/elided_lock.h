/* One lock, elided: a critical section first runs as a transaction that only reads the lock. */
#pragma once

#include <arm_acle.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

enum {
    ATTEMPTS = 4,
    GRANULE = 64, /* Conflicts are found by granule, so unrelated data must not share one. */
};

static struct {
    _Alignas(GRANULE) atomic_bool is_held;
} lock;

static void wait_until_free(void)
{
    while (atomic_load_explicit(&lock.is_held, memory_order_relaxed))
        sched_yield();
}

static void acquire(void)
{
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        uint64_t status = __tstart();
        if (status == 0) {
            /* The lock is now in the read set: whoever takes it fails this transaction. */
            if (!atomic_load_explicit(&lock.is_held, memory_order_acquire))
                return;
            __tcancel(_TMFAILURE_RTRY);
        }
        if (!(status & _TMFAILURE_RTRY))
            break;
        wait_until_free();
    }
    while (atomic_exchange_explicit(&lock.is_held, true, memory_order_acquire))
        wait_until_free();
    /* Without this, the section's loads could come before transactions see that the lock is taken. */
    atomic_thread_fence(memory_order_seq_cst);
}

/* Returns whether the section was elided. */
static bool release(void)
{
    bool is_elided = !atomic_load_explicit(&lock.is_held, memory_order_relaxed);
    if (is_elided)
        __tcommit();
    else
        atomic_store_explicit(&lock.is_held, false, memory_order_release);
    return is_elided;
}
