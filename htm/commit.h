/* The checks that decide a transaction's fate. */
#pragma once

#include "htm/thread.h"

#include <glib.h>

/* GCC 12 loses the hints of GLib's macros in these files, and lays the commits out with many taken branches. */
#define HTM_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define HTM_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

typedef enum HtmVerdict {
    HTM_VALID,
    HTM_STALE,
    HTM_BUSY,      /* Another thread holds a lock, and may yet release it unchanged. */
    HTM_UNCLAIMED, /* A page that was accessed without asking. */
} HtmVerdict;

/* The lock may be the thread's own: for this granule, or for another that shares it. */
static inline HtmVerdict htm_check_version(const HtmLock *lock, HtmVersion version, uint64_t owner)
{
    uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
    if (HTM_LIKELY(word == version) || word - owner == version)
        return HTM_VALID;
    return (HtmVersion)word == version ? HTM_BUSY : HTM_STALE;
}

/* Bytes that the kernel has changed since they were checked count as written after the commit, and so they stay. */
static inline void htm_write_word(_Atomic uint64_t *word, uint64_t original, uint64_t value)
{
    uint64_t found = original, merged = value;
    while (HTM_UNLIKELY(!atomic_compare_exchange_strong(word, &found, merged))) {
        merged = 0;
        for (uint64_t byte = UINT8_MAX; byte; byte <<= 8)
            merged |= ((found ^ original) & byte ? found : value) & byte;
    }
}

/* Both return why the transaction must fail, or 0. */
HtmStatus htm_validate(HtmThread *thread);
/* Validates it, and makes all its stores at once. */
HtmStatus htm_publish(HtmThread *thread);
