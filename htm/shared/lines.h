/*
 * A buffered transaction's lines in shared memory. They take their locks from table.h, and their pages are never
 * claimed, so no quick path ever adds one.
 */
#pragma once

#include "htm/thread.h"

/*
 * Adds the granule to a set, on a page that htm_claim_page() has found to be shared and accessible. Returns why the
 * transaction must fail instead, or 0.
 */
HtmStatus htm_open_shared(HtmThread *thread, uint64_t address, bool to_write);
void htm_forget_shared_lines(HtmTransaction *tx);

bool htm_has_shared_writes(const HtmTransaction *tx);
/* The commit's stores to shared memory. It needs their locks, and the journal. */
void htm_write_back_shared(const HtmTransaction *tx);
/* Waits for each shared lock of the transaction's to be free. It must hold none. */
void htm_wait_for_shared_locks(const HtmTransaction *tx);
