/* Accesses from outside a transaction to pages that may be marked. They are right on any page. */
#pragma once

#include "htm/thread.h"

/* `size` is a power of two up to HTM_MAX_ACCESS. The access is one instruction of the host's, and may fault. */
void htm_load(HtmThread *thread, uint64_t address, unsigned size, void *to);
void htm_store(HtmThread *thread, uint64_t address, unsigned size, const void *from);
/* An aligned one. Leaves what was there in `expected`. */
bool htm_compare_swap(HtmThread *thread, uint64_t address, unsigned size, void *expected, const void *desired);

/*
 * Brackets any other write, which must still be atomic if it is meant to be: a page's only marker has no guard there.
 * After a fault in any of these, end the write with `wrote` false. That does nothing if none was begun.
 */
void htm_begin_write(HtmThread *thread, uint64_t address, unsigned size);
void htm_end_write(HtmThread *thread, bool wrote);
/* htm_store() and htm_compare_swap() without that bracket. */
void htm_host_move(void *to, const void *from, unsigned size);
bool htm_host_compare_swap(void *place, unsigned size, void *expected, const void *desired);

/*
 * Call this after the kernel, or tmemu in its place, has written to the program's memory, and before the program can
 * learn of it. It fails the transactions and clears the monitors there. It needs no thread, and cannot fault.
 */
void htm_note_write(uint64_t address, uint64_t length);
