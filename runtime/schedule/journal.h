/*
 * What a run tells the driver of --explore. It lies in memory that the driver shares with all of the run's processes,
 * so it survives any end. Writers reserve entries with an atomic counter, and the driver reads only once they are all
 * dead.
 */
#pragma once

#include "runtime/schedule/plan.h"

#include <limits.h>
#include <stdatomic.h>

enum {
    JOURNAL_ENTRIES = 1 << 17,
};

/* None of these changes how the run goes. */
typedef enum JournalPurpose {
    JOURNAL_CONFLICTS, /* A PLAN_HOLD for each pair of points that conflict, in the order in which they came. */
    JOURNAL_SCRIPT,    /* The items of a script that repeats the run, and the first file that it has written. */
    JOURNAL_TRIAL,     /* Nothing, and the run need not explain its failure. */
    JOURNAL_EXPLAIN,   /* Nothing, and the run explains itself even if it succeeds. */
} JournalPurpose;

typedef struct JournalEntry {
    uint32_t process; /* As in PLAN_PROCESS. */
    PlanItem item;
} JournalEntry;

typedef struct Journal {
    JournalPurpose purpose;
    atomic_ulong count; /* It goes on counting when the entries are full. */
    char written_file[PATH_MAX];
    JournalEntry entries[JOURNAL_ENTRIES];
} Journal;

/* The journal may be NULL, here and below. */
static inline bool journal_is_for(const Journal *journal, JournalPurpose purpose)
{
    return journal && journal->purpose == purpose;
}

/* Returns the item's place, or NULL if it is not kept. */
static inline PlanItem *journal_add(Journal *journal, JournalPurpose purpose, uint32_t process, PlanItem item)
{
    uint64_t index = journal_is_for(journal, purpose) ? journal->count++ : JOURNAL_ENTRIES;

    if (index >= JOURNAL_ENTRIES)
        return NULL;
    journal->entries[index] = (JournalEntry){ process, item };
    return &journal->entries[index].item;
}
