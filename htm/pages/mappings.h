/* What transactions know about the pages that they touch, and how changes to the mappings reach them. */
#pragma once

#include "htm/pages/marks.h"

/*
 * Brackets the unmapping, replacing, reprotecting or discarding of pages. Transactions that have touched the range
 * fail, and so do those that touch it before the end. One change, of any number of ranges, is open at a time.
 */
void htm_begin_change(uint64_t start, uint64_t end);
void htm_end_change(void);

/* What a thread's `claims` holds for a private page that it has marked. It is one less if the mark is only to read. */
static inline uint64_t htm_claim_key(uint64_t address)
{
    return address | (HTM_PAGE_SIZE - 1);
}

static inline bool htm_claims_hold(const _Atomic uint64_t *claims, uint64_t address, bool to_write)
{
    return htm_claim_key(address) - atomic_load_explicit(&claims[htm_map_slot(address)], memory_order_relaxed) <=
           !to_write;
}

/* A quicker test that an aligned word which has been loaded is claimed to read. */
static inline bool htm_claims_hold_word(const _Atomic uint64_t *claims, uint64_t address)
{
    return address - atomic_load_explicit(&claims[htm_map_slot(address)], memory_order_relaxed) >
           -(uint64_t)HTM_PAGE_SIZE;
}

static inline bool htm_page_is_claimed(const HtmThread *thread, uint64_t address, bool to_write)
{
    return htm_claims_hold(thread->claims, address, to_write);
}

/* Makes that true, or returns why the transaction must fail. Shared pages are never claimed, and give HTM_UNWATCHED. */
HtmStatus htm_claim_page(HtmThread *thread, uint64_t address, bool to_write);

/* The number of changes so far that may have touched a marked page. */
extern _Atomic uint64_t htm_change_count;
/* Whether a marked page may have changed since that count was `seen`. */
bool htm_page_has_changed(uint64_t address, uint64_t seen);

/*
 * Inside the gate, no page of the thread's transaction changes, so that it can be checked and written without a
 * fault. Entering is a full barrier. It is refused if a page has changed already.
 */
bool htm_enter_gate_slowly(HtmThread *thread);

static inline bool htm_try_gate(HtmThread *thread)
{
    atomic_exchange(&thread->in_gate, true);
    return htm_change_count == thread->tx.changes_seen && !htm_is_paused();
}

static inline bool htm_enter_gate(HtmThread *thread)
{
    return htm_try_gate(thread) || htm_enter_gate_slowly(thread);
}

static inline void htm_leave_gate(HtmThread *thread)
{
    atomic_store_explicit(&thread->in_gate, false, memory_order_release);
}

/* Waits for those who are inside. Needs htm_process.lock. */
void htm_drain_gate(void);
