/* The accounts of each lock, over all its sites. */
#pragma once

#include "debug/report/locks.h"

typedef struct LockAccount {
    Party word;         /* An access to it. It has none for the locks that found no room. */
    unsigned instances; /* Above 1 for a family: many locks of one array, or from one allocation site. */
    GArray *sites;      /* StackId, each once. */
    uint64_t counts[LOCK_COUNTS];
} LockAccount;

/* Worst first, for g_ptr_array_unref(). */
GPtrArray *rank_locks(void);

static inline uint64_t lock_sections(const LockAccount *lock)
{
    return lock->counts[LOCK_ELIDED] + lock->counts[LOCK_FALLBACKS];
}

static inline uint64_t lock_failures(const LockAccount *lock)
{
    return lock->counts[LOCK_WORD_FAILURES] + lock->counts[LOCK_DATA_FAILURES] + lock->counts[LOCK_OTHER_FAILURES];
}

static inline const uint64_t *lock_histogram(const LockAccount *lock, Measure measure)
{
    return &lock->counts[LOCK_HISTOGRAMS + measure * HISTOGRAM_BUCKETS];
}

/* The greatest number that a bucket counts. */
static inline uint64_t histogram_limit(unsigned bucket)
{
    return (UINT64_C(1) << bucket) - 1;
}

/* Its name, for g_free(). */
char *lock_name(const LockAccount *lock);
