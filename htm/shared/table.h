/*
 * The versioned locks of shared memory. The whole process tree has one table of them, indexed by place, so every
 * mapping of a granule leads to the same lock.
 *
 * A place is watched once every process of the tree has pinned its pages (see pages/marks.h). The client sees to that.
 * Only then may a transaction or a monitor rely on it.
 */
#pragma once

#include "htm/pages/marks.h"
#include "support/tree.h"

enum {
    HTM_SHARED_LOCK_BITS = 20
};

/* NULL until htm_map_shared_locks(). */
extern HtmLock *htm_shared_locks;

/* Before the first pin. Returns false if memory is short. */
bool htm_map_shared_locks(void);

static inline bool htm_is_shared_lock(const HtmLock *lock)
{
    return UNLIKELY((uintptr_t)lock - (uintptr_t)htm_locks >= sizeof htm_locks);
}

static inline HtmLock *htm_lock_of_place(uint64_t place)
{
    return &htm_shared_locks[htm_lock_index(place >> htm_settings.granule_bits) % (1 << HTM_SHARED_LOCK_BITS)];
}

/* The lock of any address, whether private or shared. */
static inline HtmLock *htm_lock_for(uint64_t address)
{
    uint64_t place = htm_is_pinned(address, HTM_MARK_TO_READ) ? htm_process.host->shared_place(address) : 0;
    return place ? htm_lock_of_place(place) : htm_lock_of(address);
}

/* The high half of a shared lock names a process, and says whether it holds the lock for a commit. */
static inline uint64_t htm_shared_owner(bool is_commit)
{
    return (uint64_t)(2 * tree_self + is_commit) << HTM_OWNER_SHIFT;
}

/* For a store outside a transaction. */
static inline uint64_t htm_owner_at(const HtmThread *thread, const HtmLock *lock)
{
    return htm_is_shared_lock(lock) ? htm_shared_owner(false) : thread->owner;
}

/* ---- The journal, by which others can finish the commit of a process that is killed in it ---- */

/* These enclose every try at a commit that writes shared memory. One thread of a process does so at a time. */
void htm_take_journal(void);
void htm_release_journal(void);
/* With the locks held: add each word that will change, seal the journal, make the stores, and empty it. */
void htm_add_to_journal(uint64_t place, uint64_t value);
void htm_seal_journal(void);
void htm_empty_journal(void);
void htm_forget_journal_in_child(void);

/* If the holder of this shared lock is dead, finishes its commit and frees the lock. */
void htm_rescue(HtmLock *lock);
