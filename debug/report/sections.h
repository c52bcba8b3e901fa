/* Follows the critical sections of one thread: which lock each transaction reads, and how it ends. */
#pragma once

#include "debug/report/locks.h"

enum {
    IDIOM_SLOTS = 64,
    USAGE_SLOTS = 64,
};

/* A transaction's read of its lock. The field calls that subscribing to it. */
typedef struct Subscription {
    uint64_t address; /* LOCK_NOT_SEEN if there is none. */
    const Touch *touch;
} Subscription;

/* What a thread keeps for each site. It starts as zeros. */
typedef struct SiteSections {
    Usage *usage;                   /* Of the latest commit that was followed, */
    uint8_t buckets[MEASURES];      /* and its measures. They stand for those since. */
    uint64_t commits, instructions; /* That have been credited. */
    bool has_several_locks;
    uint32_t followed_commits, followed_failures, fallbacks;
    int greatest_height; /* As in Touches, of the commits. */
} SiteSections;

/* What it keeps for all. It starts as zeros. */
typedef struct Sections {
    struct {
        uint64_t pc;
        bool reads_lock;
    } idioms[IDIOM_SLOTS];
    Usage *usages[USAGE_SLOTS];
} Sections;

typedef struct Recorder Recorder;

/* The attempt's touches must be complete. These return the lock that it has read. */
Subscription sections_note_commit(Recorder *recorder, uint64_t instructions);
Subscription sections_note_failure(Recorder *recorder, Failure *failure);
/* Credits a site's commits to their lock. */
void sections_flush(SiteSections *sections, uint64_t commits, uint64_t instructions);

Usage *sections_find_usage(Recorder *recorder, StackId site, uint64_t address, const Access *word);
void sections_add_defect(Recorder *recorder, DefectKind kind, StackId site, const Access *lock, ByteMask lock_bytes,
                         const Party *other);
