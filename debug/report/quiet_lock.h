/* A lock whose holder may use GLib from inside translated code: the guest's FPSR does not see its arithmetic. */
#pragma once

#include <glib.h>
#include <xmmintrin.h>

typedef struct QuietLock {
    GMutex mutex;
    unsigned mxcsr;
} QuietLock;

static inline void quiet_lock(QuietLock *lock)
{
    g_mutex_lock(&lock->mutex);
    lock->mxcsr = _mm_getcsr();
}

static inline void quiet_unlock(QuietLock *lock)
{
    _mm_setcsr(lock->mxcsr);
    g_mutex_unlock(&lock->mutex);
}
