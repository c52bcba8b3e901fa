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
    StackId site;       /* NO_STACK outside a transaction. */
    HtmVersion version; /* Only writes_find() fills this in. */
} Write;

enum {
    WRITE_ENTRIES = 1 << 18,
    /* The lowest bit of each field that shares a word with an earlier one. */
    WRITE_CALLERS_SHIFT = 16,
    WRITE_SITE_SHIFT = 32,
    WRITE_THREAD_SHIFT = 48,
    WRITE_CHECKSUM_SHIFT = 32,
};

/* Words rather than fields, since a commit stores them with its locks held. Two entries fill a cache line. */
typedef struct WriteEntry {
    _Atomic uint64_t bytes, action;
    _Atomic uint64_t origin; /* The access's distance from the granule, its callers, its site and its thread. */
    _Atomic uint64_t seal;   /* The version and the checksum. */
} WriteEntry;

extern WriteEntry *write_entries;

void writes_init(void);
bool writes_find(uint64_t granule, Write *write);

static inline uint64_t write_seal(uint64_t granule, ByteMask bytes, TraceAction action, uint64_t origin,
                                  HtmVersion version)
{
    uint64_t sum = granule + bytes + action * 3 + origin * 5 + version;
    uint64_t checksum = (sum ^ sum >> 32) * UINT64_C(0x9e3779b97f4a7c15) >> WRITE_CHECKSUM_SHIFT;
    return checksum << WRITE_CHECKSUM_SHIFT | version;
}

/* Just before the granule's version rises. */
static inline void writes_note(uint64_t granule, const Access *access, ByteMask bytes, uint32_t thread, StackId site)
{
    uint32_t index = htm_lock_index(granule >> htm_settings.granule_bits);
    WriteEntry *entry = &write_entries[index % WRITE_ENTRIES];
    HtmVersion version = atomic_load_explicit(&htm_locks[index], memory_order_relaxed) + 1;
    uint64_t origin = (uint16_t)(access->address - granule) | (uint64_t)access->callers << WRITE_CALLERS_SHIFT |
                      (uint64_t)site << WRITE_SITE_SHIFT | (uint64_t)thread << WRITE_THREAD_SHIFT;

    atomic_store_explicit(&entry->bytes, bytes, memory_order_relaxed);
    atomic_store_explicit(&entry->action, access->action, memory_order_relaxed);
    atomic_store_explicit(&entry->origin, origin, memory_order_relaxed);
    atomic_store_explicit(&entry->seal, write_seal(granule, bytes, access->action, origin, version),
                          memory_order_relaxed);
}
