/* Watches what a thread does after a failed transaction, and while it holds an elided lock for real. */
#pragma once

#include "debug/report/sections.h"
#include "debug/report/tally.h"

enum {
    MOST_TAKES = 6
};

/* A write that may have taken a lock. */
typedef struct Take {
    Access access;
    uint64_t old_value, instructions; /* Before it, and the count of watched instructions then. */
    StackId site;                     /* Whose fallback this is, or NO_STACK. */
    uint32_t fallback;                /* The number of that fallback. */
    unsigned searches_left;           /* For the first access to the section's data. */
    bool is_read;                     /* The site's transactions read it. */
    bool acquires, is_ordered;        /* It is ordered before all that comes from now on. */
    bool has_gone_on;                 /* The thread has since accessed something else. */
    bool is_taken_again;
    bool has_written_data; /* Transactions write `data`. Such an access is preferred. */
    Access data;           /* The first access to the section's data, or zeros. */
    Access unordered;      /* One to data that transactions write, before any barrier, or zeros. */
} Take;

/* It starts as zeros. */
typedef struct Fallback {
    /* The latest failure, until the thread has shown what it does about it. */
    unsigned events_left; /* 0 if there is none. */
    uint32_t number;
    StackId site;
    uint64_t lock;     /* That the site reads, or LOCK_NOT_SEEN. */
    bool is_examined;  /* The checks follow it, and not only the accounts. */
    Culprit *no_retry; /* Its culprit, if it should not be retried, and no fallback has shown itself yet. */
    unsigned stores;
    bool found_lock_held, is_hasty; /* The second: the open attempt has followed that without a look at the lock. */

    Take takes[MOST_TAKES];
    Take suspect; /* If it has a site: a lock that it does not read, and may just have used on the way to its own. */
    unsigned take_count, events_held;
    bool exclusive_acquires; /* The latest load-exclusive did. */
} Fallback;

/* Registers the observers. */
void fallback_start(void);

/* These keep the CPU's `is_watched`. */
void fallback_note_failure(Recorder *recorder, const Failure *failure, Culprit *culprit, Subscription lock);
void fallback_note_start(Recorder *recorder, bool is_same_site);
void fallback_note_commit(Recorder *recorder, Subscription lock);
void fallback_note_syscall(Recorder *recorder, uint64_t pc);
/* At the end of the thread, or with `has_ended` false of the recording. */
void fallback_finish(Recorder *recorder, bool has_ended);
