/*
 * Transactions. Until it ends, one may compute on values that were never in memory together, so the client must let
 * nothing of it out, and must call htm_poll() in every loop. How it ends never depends on such values.
 */
#pragma once

#include "htm/thread.h"

/* Starts an outermost transaction. Where this or the next two refuse, call htm_fail() with tx.failure. */
bool htm_begin(HtmThread *thread);

/*
 * Returns where to make an access of up to HTM_MAX_ACCESS bytes, which holds until the next call, or NULL. A store
 * that lies in two granules must be followed by htm_finish_straddling_store().
 */
void *htm_open(HtmThread *thread, uint64_t address, unsigned size, bool to_write);
/* Whether the transaction can still commit. */
bool htm_poll(HtmThread *thread);
void htm_finish_straddling_store(HtmThread *thread, unsigned size);

/* Ends the transaction, and returns 0 if it has committed. */
HtmStatus htm_commit(HtmThread *thread);
/* Ends it, and returns its status: `cause`, unless something else had doomed it before. */
HtmStatus htm_fail(HtmThread *thread, HtmStatus cause);

/* For htm_leave(). */
void htm_free_arena(HtmThread *thread);

static inline bool htm_in_transaction(const HtmThread *thread)
{
    return thread->tx.depth > 0;
}
