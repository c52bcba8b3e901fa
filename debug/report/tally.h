/* All that the process has learnt about its transactions, in tables of bounded size. */
#pragma once

#include "debug/report/sections.h"
#include "debug/report/timeline.h"

#include <glib.h>

enum {
    MOST_SITES = 4096,
    MOST_CULPRITS = 16384,
    MOST_THREADS = 128, /* This one stands for all later ones too. */
};

/* In granules. */
typedef struct SetSizes {
    uint32_t largest;
    uint64_t sum; /* Over the samples. */
} SetSizes;

/* What each thread counts by itself, since it does so for every transaction. */
typedef struct SiteCounts {
    uint64_t starts, commits, committed_instructions, samples;
    SetSizes read_set, write_set;
    /* Only for the thread. */
    uint64_t next_sample; /* In starts. */
    SiteSections sections;
} SiteCounts;

/* Failures that differ only in their threads and addresses. */
typedef struct Culprit {
    Failure first;
    const Symbol *data; /* May be NULL. */
    uint64_t count, lasting;
    uint64_t retries; /* Though RTRY was clear. */
} Culprit;

typedef struct Site {
    StackId stack; /* NO_STACK for all those that found no room. */
    SiteCounts counts;
    uint64_t failures[CAUSE_COUNT], wasted_instructions;
    uint64_t data_conflicts; /* Those that were not over a lock word. */
    GPtrArray *culprits;
} Site;

typedef struct ThreadTally {
    int tid;
    Timeline timeline;
    uint64_t failed_by[MOST_THREADS + 1]; /* Conflicts, by the other thread's number. */
} ThreadTally;

typedef struct StrayCommit {
    Party party;
    uint64_t count;
} StrayCommit;

typedef struct Tally {
    GPtrArray *sites;
    ThreadTally *threads[MOST_THREADS + 1]; /* By number, or NULL. */
    GArray *stray_commits;
    GPtrArray *contended_words; /* Culprits, by the word of their real conflicts alone. */
} Tally;

/* Read it only while no CPU runs, after recorder_flush(). */
extern Tally tally;

/* Empties it. The other calls may come from any thread, and from inside translated code. */
void tally_reset(void);
/* Its index in tally.sites, which is below MOST_SITES. */
unsigned tally_find_site(StackId stack);
/* Returns NULL if there is no room for its culprit. It is counted all the same. */
Culprit *tally_add_failure(unsigned site, const Failure *failure, StackCache *cache);
void tally_add_retry(Culprit *culprit);
void tally_add_stray_commit(const Party *party);
/* These leave what they are given empty. */
void tally_take_counts(unsigned site, SiteCounts *counts);
void tally_take_timeline(uint32_t thread, int tid, Timeline *timeline);

/* For a GHashTable of culprits. */
unsigned culprit_hash(const void *untyped);
int culprits_are_alike(const void *first, const void *second);

Site *site_new(StackId stack);
void site_free(void *site);
/* All but the culprits. */
void site_add(Site *total, const Site *site);
uint64_t site_failures(const Site *site);
