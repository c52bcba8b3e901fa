/*
 * The owner of a thread's transaction: it starts and ends every one, and tells the listeners.
 *
 * HtmThread.engine says whether one is open, and which of three engines runs it.
 *
 *   Buffered (buffered.h)  can run any transaction. Stores go to private copies of granules.
 *   Word log (word_log.h)  keeps loads and stores of aligned words in two short logs.
 *   In place (in_place.h)  stores straight to memory, and keeps an undo log. No other thread may be running.
 *
 * The last two are the short engines. The client starts one by copying shorts.next_engine to `engine`, and logs each
 * access itself. At anything that does not fit it abandons the attempt, and runs the transaction again as a buffered
 * one. Nothing has left the first attempt, so nobody can tell.
 *
 * Until it ends, a transaction may compute on values that were never in memory together. So the client must let nothing
 * of it out, and must poll or count steps in every loop. How it ends never depends on such values.
 */
#pragma once

#include "htm/thread.h"

static inline bool htm_in_transaction(const HtmThread *thread)
{
    return thread->engine != HTM_NO_ENGINE;
}

static inline bool htm_is_short(HtmEngine engine)
{
    return engine > HTM_BUFFERED;
}

/* Starts an outermost transaction in the buffered engine. If this returns false, call htm_fail() with tx.failure. */
bool htm_begin(HtmThread *thread);
/* Ends a buffered transaction, and returns 0 if it has committed. This and the next may return HTM_UNWATCHED. */
HtmStatus htm_commit(HtmThread *thread);
/*
 * Ends a transaction as failed, and returns its status: `cause`, unless something else had doomed it before. A short
 * one can fail only by a conflict that its commit has found.
 */
HtmStatus htm_fail(HtmThread *thread, HtmStatus cause);
/* Drops a short attempt unseen. With `is_futile`, the next attempts would probably fare no better, and so back off. */
void htm_abandon_short(HtmThread *thread, bool is_futile);
