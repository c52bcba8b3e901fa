/*
 * The word-log engine's steps of the commit protocol. commit.h states the invariant. Pages are checked only here,
 * inside the gate: a thread claims none during a short transaction, so a claim that it holds at the end has held
 * throughout.
 *
 * Built without vector registers, so that the client can call it without saving its own.
 * Tested by tests/htm/test_word_log.c, and tests/guests/htm/short.c and isolation.c.
 */
#include "htm/transaction/word_log.h"

#include "htm/transaction/commit.h"

#include <glib.h>

enum {
    TRIES = 16
};

struct Commit {
    HtmWordWrite *writes;
    size_t count;  /* A constant in the usual case of one write, so that the loops over writes vanish. */
    size_t locked; /* How many of the writes lock_writes() has dealt with. */
};

static uint64_t apply(const HtmWordWrite *write, uint64_t word)
{
    return (word & ~write->mask) | (write->value & write->mask);
}

uint64_t htm_word_log_overlay(const HtmThread *thread, uint64_t address, uint64_t word)
{
    for (const HtmWordWrite *write = thread->shorts.writes; write < thread->shorts.writes_end; write++)
        if (write->address == address)
            word = apply(write, word);
    return word;
}

/* Leaves one entry for the word, the earlier. */
__attribute__((noinline)) static void merge_into_earlier(HtmWordWrite *earlier, HtmWordWrite *write)
{
    for (; earlier < write; earlier++) {
        if (earlier->address == write->address) {
            earlier->value = apply(write, earlier->value);
            earlier->mask |= write->mask;
            write->mask = 0;
            return;
        }
    }
}

static ALWAYS_INLINE HtmVerdict lock_writes(HtmThread *thread, Commit *commit)
{
    HtmWordWrite *writes = commit->writes;

    for (size_t i = 0; i < commit->count; i++) {
        HtmWordWrite *write = &writes[i];
        HtmLock *lock = &htm_locks[write->lock_index];
        uint64_t word = write->version, held = word | thread->owner;

        __builtin_prefetch(htm_pointer(write->address), true);
        if (i > 0)
            write->has_lock = atomic_load_explicit(lock, memory_order_relaxed) != held;
        if (i > 0 && !write->has_lock) {
            merge_into_earlier(writes, write);
        } else if (UNLIKELY(!atomic_compare_exchange_strong(lock, &word, held))) {
            commit->locked = i;
            return (HtmVersion)word == write->version ? HTM_BUSY : HTM_STALE;
        }
    }
    commit->locked = commit->count;
    return HTM_VALID;
}

static ALWAYS_INLINE void unlock_writes(G_GNUC_UNUSED HtmThread *thread, Commit *commit, bool wrote)
{
    const HtmWordWrite *writes = commit->writes;

    for (size_t i = 0; i < commit->locked; i++)
        if (i == 0 || writes[i].has_lock)
            atomic_store_explicit(&htm_locks[writes[i].lock_index], (HtmVersion)(writes[i].version + wrote),
                                  memory_order_release);
}

static ALWAYS_INLINE uint64_t load_word(uint64_t address)
{
    return __atomic_load_n((uint64_t *)htm_pointer(address), __ATOMIC_ACQUIRE);
}

static ALWAYS_INLINE HtmVerdict validate(HtmThread *thread, Commit *commit)
{
    HtmWordWrite *writes = commit->writes;
    const _Atomic uint64_t *claims = thread->claims;

    if (UNLIKELY(htm_is_paused()))
        return HTM_BUSY;
    /* Before the reads, so that the kernel's write to a word either fails them or is noticed when it is written. */
    for (size_t i = 0; i < commit->count; i++) {
        uint64_t address = writes[i].address;
        if (UNLIKELY(!htm_claims_hold(claims, address, true)))
            return HTM_UNCLAIMED;
        writes[i].original = load_word(address);
    }
    for (const HtmWordRead *read = thread->shorts.reads, *end = thread->shorts.reads_end; LIKELY(read < end); read++) {
        uint64_t address = read->address;
        if (UNLIKELY(!htm_claims_hold_word(claims, address)))
            return HTM_UNCLAIMED;
        if (UNLIKELY(load_word(address) != read->value))
            return HTM_STALE;
        HtmVerdict verdict = htm_check_version(&htm_locks[read->lock_index], read->version, thread->owner);
        if (UNLIKELY(verdict != HTM_VALID))
            return verdict;
    }
    return HTM_VALID;
}

static ALWAYS_INLINE void write_back(G_GNUC_UNUSED HtmThread *thread, Commit *commit)
{
    for (size_t i = 0; i < commit->count; i++) {
        const HtmWordWrite *write = &commit->writes[i];
        uint64_t original = write->original, word = apply(write, original);
        if (LIKELY(word != original))
            htm_write_word(htm_pointer(write->address), original, word);
    }
}

static ALWAYS_INLINE void announce_commit(HtmThread *thread)
{
    if (UNLIKELY(htm_listeners))
        HTM_NOTIFY(committed_word_log, thread);
}

static ALWAYS_INLINE HtmVerdict try_once(HtmThread *thread, size_t count)
{
    /* Taking the first lock is the barrier that entering the gate needs. */
    atomic_store_explicit(&thread->in_gate, true, memory_order_relaxed);
    if (count == 0)
        atomic_exchange(&thread->in_gate, true);
    HtmVerdict verdict = try_commit(thread, &(Commit){ .writes = thread->shorts.writes, .count = count });
    if (UNLIKELY(verdict != HTM_VALID))
        return thread->shorts.verdict = verdict;
    if (UNLIKELY(++thread->shorts.commits % HTM_SHORT_PERIOD == 0))
        thread->shorts.next_engine = HTM_BUFFERED;
    htm_end_short(thread);
    return HTM_VALID;
}

NEVER_INLINE static HtmVerdict try_repeatedly(HtmThread *thread)
{
    for (unsigned tries = 1;; tries++) {
        HtmVerdict verdict = try_once(thread, thread->shorts.writes_end - thread->shorts.writes);
        if (LIKELY(verdict != HTM_BUSY) || tries == TRIES)
            return verdict;
        for (unsigned jitter = htm_random(thread) % (2 * tries); jitter > 0; jitter--)
            __builtin_ia32_pause();
    }
}

HtmVerdict htm_commit_word_log(HtmThread *thread)
{
    if (thread->shorts.writes_end != thread->shorts.writes + 1)
        return try_repeatedly(thread);
    HtmVerdict verdict = try_once(thread, 1);
    return UNLIKELY(verdict == HTM_BUSY) ? try_repeatedly(thread) : verdict;
}
