/*
 * The guest's elided locks, and what each site does with each. Any thread may call these, from inside translated code
 * too. Read the results only while no CPU runs.
 */
#pragma once

#include "debug/report/failure.h"

#include <glib.h>

enum {
    HISTOGRAM_BUCKETS = 32, /* Bucket B counts the numbers of B bits. */
    /* These stand in for a lock's address. */
    LOCK_NOT_SEEN = 0,
    LOCK_WITHOUT_ROOM = 1,
};

typedef enum Measure {
    MEASURE_INSTRUCTIONS,
    MEASURE_READ_SET,
    MEASURE_WRITE_SET,
    MEASURES,
} Measure;

typedef enum LockCount {
    LOCK_ELIDED,
    LOCK_FALLBACKS,
    LOCK_WORD_FAILURES, /* The lock was held, or was taken meanwhile. */
    LOCK_DATA_FAILURES,
    LOCK_OTHER_FAILURES,
    LOCK_ELIDED_INSTRUCTIONS,
    LOCK_WASTED_INSTRUCTIONS,
    LOCK_HELD_INSTRUCTIONS,
    LOCK_HISTOGRAMS,
    LOCK_COUNTS = LOCK_HISTOGRAMS + MEASURES * HISTOGRAM_BUCKETS,
} LockCount;

/* One site's use of one word that may be a lock. */
typedef struct Usage {
    StackId site; /* NO_STACK for sections that took the lock without trying a transaction. */
    uint64_t address;
    Party word;           /* The first access that was seen. */
    bool is_subscription; /* That is a transaction's read, and not a fallback's store. */
    uint64_t counts[LOCK_COUNTS];
} Usage;

/* What a check has found at one place. */
typedef enum DefectKind {
    DEFECT_NOT_READ, /* Unless a later transaction of the site is seen to read the lock. */
    DEFECT_SOMETIMES_READ,
    DEFECT_NO_BARRIER,
    DEFECT_READ_LATE,
    DEFECT_HASTY_RETRY,
    DEFECT_STILL_OPEN, /* A transaction has come back to its own lock. */
    DEFECT_RISEN,      /* One has returned from main(), or from its thread's function. */
    DEFECT_STILL_HELD,
} DefectKind;

typedef struct Defect {
    DefectKind kind;
    StackId site;
    Party lock, other; /* An access to the lock word, and the other instruction that shows it. */
    ByteMask lock_bytes;
    uint64_t count;
    bool has_several_locks; /* The cases differ in the lock's address. */
} Defect;

extern GPtrArray *lock_usages, *lock_defects;

void locks_reset(void);
/* `word` is needed only for a real address. */
Usage *locks_find_usage(StackCache *cache, uint32_t thread, StackId site, uint64_t address, const Access *word);
/* Counts one more case of a defect, which is told from others by its kind, its site and its lock's instruction. */
void locks_add_defect(const Defect *defect);

static inline void usage_add(Usage *usage, LockCount count, uint64_t amount)
{
    __atomic_fetch_add(&usage->counts[count], amount, __ATOMIC_RELAXED);
}

/* A fallback has taken this word, protected a section with it, and released it. */
void locks_confirm(uint64_t address, ByteMask bytes);
/* The address of a confirmed lock that has any of these bytes of the granule, or 0. */
uint64_t locks_find_confirmed(uint64_t granule, ByteMask bytes);
/* Whether there may be one at exactly this address. It is a lean function. */
bool locks_may_be_at(uint64_t address);
