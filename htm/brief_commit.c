/*
 * The invariant is that of commit.c. Pages are checked only here, inside the gate: a thread claims none during a brief
 * transaction, so a claim that it holds at the end has held throughout.
 *
 * Built without vector registers, so that translated code can call it without saving its own.
 * Tested by tests/guests/htm/brief.c and isolation.c.
 */
#include "htm/brief.h"

#include "htm/lines.h"
#include "htm/mappings.h"

enum {
    TRIES = 16
};

static uint64_t apply(const HtmBriefWrite *write, uint64_t word)
{
    return (word & ~write->mask) | (write->value & write->mask);
}

uint64_t htm_brief_overlay(const HtmThread *thread, uint64_t address, uint64_t word)
{
    for (const HtmBriefWrite *write = thread->brief.writes; write < thread->brief.writes_end; write++)
        if (write->address == address)
            word = apply(write, word);
    return word;
}

/* Leaves one entry for the word, the earlier. */
__attribute__((noinline)) static void merge_into_earlier(HtmBriefWrite *earlier, HtmBriefWrite *write)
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

/* Returns how many entries come before one whose lock it could not take, and why not. */
static HTM_INLINE size_t lock_writes(const HtmThread *thread, HtmBriefWrite *writes, size_t count, HtmVerdict *refusal)
{
    for (size_t i = 0; i < count; i++) {
        HtmBriefWrite *write = &writes[i];
        HtmLock *lock = &htm_locks[write->lock_index];
        uint64_t word = write->version, held = word | thread->owner;

        __builtin_prefetch(htm_pointer(write->address), true);
        if (i > 0)
            write->has_lock = atomic_load_explicit(lock, memory_order_relaxed) != held;
        if (i > 0 && !write->has_lock) {
            merge_into_earlier(writes, write);
        } else if (HTM_UNLIKELY(!atomic_compare_exchange_strong(lock, &word, held))) {
            *refusal = (HtmVersion)word == write->version ? HTM_BUSY : HTM_STALE;
            return i;
        }
    }
    return count;
}

static HTM_INLINE void unlock_writes(const HtmBriefWrite *writes, size_t count, bool wrote)
{
    for (size_t i = 0; i < count; i++)
        if (i == 0 || writes[i].has_lock)
            atomic_store_explicit(&htm_locks[writes[i].lock_index], (HtmVersion)(writes[i].version + wrote),
                                  memory_order_release);
}

static HTM_INLINE uint64_t load_word(uint64_t address)
{
    return __atomic_load_n((uint64_t *)htm_pointer(address), __ATOMIC_ACQUIRE);
}

static HTM_INLINE HtmVerdict check(const HtmThread *thread, HtmBriefWrite *writes, size_t count)
{
    const _Atomic uint64_t *claims = thread->claims;

    if (HTM_UNLIKELY(htm_is_paused()))
        return HTM_BUSY;
    /* Before the reads, so that the kernel's write to a word either fails them or is noticed when it is written. */
    for (size_t i = 0; i < count; i++) {
        uint64_t address = writes[i].address;
        if (HTM_UNLIKELY(!htm_claims_hold(claims, address, true)))
            return HTM_UNCLAIMED;
        writes[i].original = load_word(address);
    }
    for (const HtmBriefRead *read = thread->brief.reads, *end = thread->brief.reads_end; HTM_LIKELY(read < end);
         read++) {
        uint64_t address = read->address;
        if (HTM_UNLIKELY(!htm_claims_hold_word(claims, address)))
            return HTM_UNCLAIMED;
        if (HTM_UNLIKELY(load_word(address) != read->value))
            return HTM_STALE;
        HtmVerdict verdict = htm_check_version(&htm_locks[read->lock_index], read->version, thread->owner);
        if (HTM_UNLIKELY(verdict != HTM_VALID))
            return verdict;
    }
    return HTM_VALID;
}

static HTM_INLINE HtmVerdict try_commit(HtmThread *thread, HtmBriefWrite *writes, size_t count,
                                        void (*committed)(HtmThread *))
{
    HtmVerdict verdict = HTM_VALID;

    /* Taking the first lock is the barrier that this needs. */
    atomic_store_explicit(&thread->in_gate, true, memory_order_relaxed);
    if (count == 0)
        atomic_exchange(&thread->in_gate, true);
    size_t locked = lock_writes(thread, writes, count, &verdict);
    if (HTM_UNLIKELY(locked < count || (verdict = check(thread, writes, count)) != HTM_VALID)) {
        unlock_writes(writes, locked, false);
        htm_leave_gate(thread);
        return thread->brief.verdict = verdict;
    }

    for (size_t i = 0; i < count; i++) {
        uint64_t original = writes[i].original, word = apply(&writes[i], original);
        if (HTM_LIKELY(word != original))
            htm_write_word(htm_pointer(writes[i].address), original, word);
    }
    if (committed)
        committed(thread);
    unlock_writes(writes, count, true);
    htm_leave_gate(thread);
    if (HTM_UNLIKELY(++thread->brief.commits % HTM_BRIEF_PERIOD == 0))
        thread->brief.kind = HTM_NOT_BRIEF;
    htm_reset_brief(thread);
    return HTM_VALID;
}

__attribute__((noinline)) static HtmVerdict commit_any(HtmThread *thread, void (*committed)(HtmThread *))
{
    for (unsigned tries = 1;; tries++) {
        HtmVerdict result =
            try_commit(thread, thread->brief.writes, thread->brief.writes_end - thread->brief.writes, committed);
        if (HTM_LIKELY(result != HTM_BUSY) || tries == TRIES)
            return result;
        for (unsigned jitter = htm_random(thread) % (2 * tries); jitter > 0; jitter--)
            __builtin_ia32_pause();
    }
}

/* With just one write, the loops over writes vanish. */
static HTM_INLINE HtmVerdict commit(HtmThread *thread, void (*committed)(HtmThread *))
{
    if (thread->brief.writes_end != thread->brief.writes + 1)
        return commit_any(thread, committed);
    HtmVerdict result = try_commit(thread, thread->brief.writes, 1, committed);
    return HTM_UNLIKELY(result == HTM_BUSY) ? commit_any(thread, committed) : result;
}

HtmVerdict htm_commit_brief(HtmThread *thread)
{
    return commit(thread, NULL);
}

HtmVerdict htm_commit_brief_observed(HtmThread *thread, void (*committed)(HtmThread *thread))
{
    return commit(thread, committed);
}
