/*
 * Brief transactions: cheaper ways to run the many that make only a few accesses, each inside aligned words.
 *
 * The client makes and logs each access itself, and asks nothing until the commit. Whatever does not fit, it gives up
 * on silently, and runs again as a full transaction; since nothing has left the first attempt, nobody can tell.
 *
 * A logged one keeps its loads and stores in two logs, and commits under the locks. A solo one is for a thread that
 * the client knows to have all memory to itself. It loads and stores in place, and logs only how to undo that.
 */
#pragma once

#include "htm/commit.h"

enum {
    /* Each log is followed by a page that faults. */
    HTM_BRIEF_LOG_BYTES = 8192,
    /* The client gives up after this many steps. One is a solo access, or a turn of a loop that makes no access.
     */
    HTM_BRIEF_STEPS = 512,
    /* At least one in so many commits of a thread that is not solo is a full one, and so leads to a new offer. */
    HTM_BRIEF_PERIOD = 4096,
};

/* After a full transaction has committed: whether the settings and the thread's record let the client set a kind. */
bool htm_offer_brief(HtmThread *thread);
/* Ends an attempt that did not commit. With `is_futile`, the next ones would probably fare no better. */
void htm_give_up_brief(HtmThread *thread, bool is_futile);
void htm_free_brief(HtmThread *thread);

static inline void htm_reset_brief(HtmThread *thread)
{
    HtmBrief *brief = &thread->brief;

    brief->start = 0;
    brief->reads_end = brief->reads;
    brief->writes_end = brief->writes;
    brief->filter = 0;
    brief->steps_left = HTM_BRIEF_STEPS;
    thread->monitor.state = HTM_MONITOR_OPEN;
}

/* The rest touches no vector register and calls no library, unless `committed` does. */

static inline void htm_swap_word(HtmUndo *undo)
{
    uint64_t *place = htm_pointer(undo->address), word = *place;

    *place = undo->word;
    undo->word = word;
}

/* Shows memory as it was before the open solo transaction, if there is one; */
static inline void htm_undo_solo(HtmThread *thread)
{
    for (HtmUndo *undo = thread->brief.undos_end, *first = thread->brief.undos; undo > first;)
        htm_swap_word(--undo);
}

/* and then as that has left it. */
static inline void htm_redo_solo(HtmThread *thread)
{
    for (HtmUndo *undo = thread->brief.undos, *end = thread->brief.undos_end; undo < end; undo++)
        htm_swap_word(undo);
}

/* The client may do the same itself. */
static inline void htm_commit_solo(HtmThread *thread)
{
    HtmBrief *brief = &thread->brief;

    brief->start = 0;
    brief->undos_end = brief->undos;
    brief->steps_left = HTM_BRIEF_STEPS;
    brief->commits++;
    thread->monitor.state = HTM_MONITOR_OPEN;
}

/* The aligned word at `address` as a logged transaction sees it, if memory has `word` there. */
uint64_t htm_brief_overlay(const HtmThread *thread, uint64_t address, uint64_t word);
/* Of a logged one, and a full barrier. It commits, and ends the attempt, only if the verdict is HTM_VALID. */
HtmVerdict htm_commit_brief(HtmThread *thread);
/* The same, and once the stores are made, with their locks still held, it calls `committed`. */
HtmVerdict htm_commit_brief_observed(HtmThread *thread, void (*committed)(HtmThread *thread));
