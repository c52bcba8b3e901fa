/* The buffered engine, which can run any transaction. lines.h describes its read and write sets. */
#pragma once

#include "htm/thread.h"

/* For transaction.c. The first returns false if an injected failure strikes at once. */
bool htm_begin_buffered(HtmThread *thread, bool may_log_reads);
void htm_end_buffered(HtmThread *thread);
/* Validates the transaction, and makes all its stores at once. Returns why it must fail instead, or 0. */
HtmStatus htm_commit_buffered(HtmThread *thread);

/*
 * Returns where to make an access of up to HTM_MAX_ACCESS bytes, which holds until the next call. A store that lies in
 * two granules must be followed by htm_finish_straddling_store(). After NULL, call htm_fail() with tx.failure.
 */
void *htm_open(HtmThread *thread, uint64_t address, unsigned size, bool to_write);
void htm_finish_straddling_store(HtmThread *thread, unsigned size);
/* Whether the transaction can still commit. If not, call htm_fail() with tx.failure. Each poll counts as a step. */
bool htm_poll(HtmThread *thread);
/* Returns why the transaction must fail, or 0. */
HtmStatus htm_validate(HtmThread *thread);

/* For htm_leave(). */
void htm_free_arena(HtmThread *thread);
