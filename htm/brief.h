/*
 * Brief transactions: a cheaper way to run the many that make only a few aligned accesses of up to 8 bytes.
 *
 * The client logs each access itself, and asks nothing until the commit. Whatever does not fit, it gives up on
 * silently, and runs again as a full transaction; since nothing has left the first attempt, nobody can tell.
 */
#pragma once

#include "htm/commit.h"

enum {
    /* Each log is followed by a page that faults. */
    HTM_BRIEF_LOG_BYTES = 8192,
    HTM_BRIEF_TURNS = 512, /* The client gives up after this many turns of loops that log nothing. */
};

/* After a full transaction has committed: sets brief.is_allowed, if the settings and the thread's record permit. */
void htm_offer_brief(HtmThread *thread);
/* Ends an attempt that did not commit. With `is_futile`, the next ones would probably fare no better. */
void htm_give_up_brief(HtmThread *thread, bool is_futile);
void htm_free_brief(HtmThread *thread);

/* For an observer of either kind of commit. Granules that share a lock may count as one. */
static inline size_t htm_count_written_granules(const HtmThread *thread)
{
    size_t count = 0;

    if (!thread->brief.start)
        return (size_t)(thread->tx.originals_end - thread->tx.originals) >> htm_settings.granule_bits;
    for (const HtmBriefWrite *write = thread->brief.writes; write < thread->brief.writes_end; write++)
        count += write->has_lock;
    return count;
}

static inline void htm_reset_brief(HtmThread *thread)
{
    HtmBrief *brief = &thread->brief;

    brief->start = 0;
    brief->reads_end = brief->reads;
    brief->writes_end = brief->writes;
    brief->filter = 0;
    brief->turns_left = HTM_BRIEF_TURNS;
    thread->monitor.state = HTM_MONITOR_OPEN;
}

/* These two touch no vector register and call no library, unless an observer does. */

/* The aligned word at `address` as the transaction sees it, if memory has `word` there. */
uint64_t htm_brief_overlay(const HtmThread *thread, uint64_t address, uint64_t word);
/* A full barrier. It commits, and ends the attempt, only if the verdict is HTM_VALID. */
HtmVerdict htm_commit_brief(HtmThread *thread);
