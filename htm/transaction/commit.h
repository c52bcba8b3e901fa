/*
 * The commit protocol, which the buffered and the word-log engines share. An engine includes this file, and defines
 * struct Commit and the five steps that it declares.
 *
 * Invariant: a transaction commits, or fails for a reason of its own making, only if at one instant all that it has
 * read was still as it read it. For a commit, at that instant it also holds the locks of all that it writes, and it
 * releases none before it has written all. Every other thread's write to a marked page raises a version under its
 * lock, so versions that are unchanged when read one after another were all unchanged at the first reading. There is
 * no global clock for commits to fight over.
 *
 * Values are checked too, before the versions. That catches writes that took no lock: the kernel's, and those between
 * a logged read and the marking of its page.
 *
 * Only a write that has taken effect fails a transaction. A commit that meets a held lock lets go of its own and tries
 * again, so of two that conflict, one always wins.
 * Tested by tests/htm/test_isolation.c, and modelled in tests/model/isolation.pml.
 */
#pragma once

#include "htm/pages/mappings.h"
#include "htm/transaction/verdict.h"
#include "htm/transaction/write_back.h"
#include "support/hints.h"

/* What an engine's steps share during one try. */
typedef struct Commit Commit;

/* Takes the lock of every granule in the write set, or says why it could not. It never waits. */
static ALWAYS_INLINE HtmVerdict lock_writes(HtmThread *thread, Commit *commit);
/* Checks the value and the version of everything that the transaction has read. */
static ALWAYS_INLINE HtmVerdict validate(HtmThread *thread, Commit *commit);
static ALWAYS_INLINE void write_back(HtmThread *thread, Commit *commit);
static ALWAYS_INLINE void announce_commit(HtmThread *thread);
/* Releases the locks that lock_writes() took, with new versions if `wrote`. */
static ALWAYS_INLINE void unlock_writes(HtmThread *thread, Commit *commit, bool wrote);

/* The thread must be inside the gate (see pages/mappings.h), which this leaves. */
static ALWAYS_INLINE HtmVerdict try_commit(HtmThread *thread, Commit *commit)
{
    HtmVerdict verdict = lock_writes(thread, commit);

    if (UNLIKELY(verdict != HTM_VALID || (verdict = validate(thread, commit)) != HTM_VALID)) {
        unlock_writes(thread, commit, false);
        htm_leave_gate(thread);
        return verdict;
    }
    write_back(thread, commit);
    announce_commit(thread);
    unlock_writes(thread, commit, true);
    htm_leave_gate(thread);
    return HTM_VALID;
}

/* The lock may be the thread's own: for this granule, or for another that shares it. */
static inline HtmVerdict htm_check_version(const HtmLock *lock, HtmVersion version, uint64_t owner)
{
    uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
    if (LIKELY(word == version) || word - owner == version)
        return HTM_VALID;
    return (HtmVersion)word == version ? HTM_BUSY : HTM_STALE;
}
