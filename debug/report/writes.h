/*
 * The latest write to each granule that a transaction may be watching, so that its victim can name it.
 *
 * Invariant: an entry is written before its version is released, so whoever sees that version finds the entry, a later
 * one, or one for another granule that shares its place. Entries are not locked: a checksum, which covers the granule,
 * rejects those that are torn or foreign.
 * Tested by tests/debug/test_writes.c.
 */
#pragma once

#include "debug/report/touches.h"
#include "htm/locks.h"

typedef struct Write {
    Access access;  /* If there were several, the first. A system call's has no size. */
    ByteMask bytes; /* Of them all. */
    uint32_t thread;
    StackId site; /* NO_STACK outside a transaction. */
    HtmVersion version;
} Write;

void writes_init(void);
/* The version is filled in here, as the one that the lock is about to get. */
void writes_note(uint64_t granule, const Write *write);
bool writes_find(uint64_t granule, Write *write);
