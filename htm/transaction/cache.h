/*
 * The failures of hardware that keeps a transaction's sets in its cache: eager conflicts, and a write set with few
 * ways. Each does nothing unless the settings ask for it.
 */
#pragma once

#include "htm/thread.h"
#include "support/hints.h"

/* The granule of this access has just joined one of the thread's sets. Returns why the transaction must fail, or 0. */
HtmStatus htm_cache_admit(HtmThread *thread, uint64_t address, unsigned size, bool to_write);
/* At the transaction's end. */
void htm_cache_release(HtmThread *thread);

/* Dooms the other threads' transactions with which an access conflicts. `thread` may be NULL. */
void htm_cache_evict(HtmThread *thread, uint64_t address, unsigned size, bool is_write);

/* Before an access from outside a transaction to a page that may be marked. */
static inline void htm_cache_note_access(HtmThread *thread, uint64_t address, unsigned size, bool is_write)
{
    if (UNLIKELY(htm_settings.has_eager_conflicts))
        htm_cache_evict(thread, address, size, is_write);
}
