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

/* Returns the first entry whose lock it could not take, and why not; or the end. */
static HTM_INLINE HtmBriefWrite *lock_writes(const HtmThread *thread, HtmBriefWrite *writes, HtmBriefWrite *end,
                                             HtmVerdict *refusal)
{
    HtmBriefWrite *write = writes;

    for (; write < end; write++) {
        HtmLock *lock = &htm_locks[write->lock_index];
        uint64_t word = write->version, held = word | thread->owner;
        __builtin_prefetch(htm_pointer(write->address), true);
        write->has_lock = write == writes || atomic_load_explicit(lock, memory_order_relaxed) != held;
        if (G_UNLIKELY(!write->has_lock)) {
            merge_into_earlier(writes, write);
        } else if (G_UNLIKELY(!atomic_compare_exchange_strong(lock, &word, held))) {
            *refusal = (HtmVersion)word == write->version ? HTM_BUSY : HTM_STALE;
            break;
        }
    }
    return write;
}

static HTM_INLINE uint64_t load_word(uint64_t address)
{
    return __atomic_load_n((uint64_t *)htm_pointer(address), __ATOMIC_ACQUIRE);
}

static HTM_INLINE HtmVerdict check(const HtmThread *thread, HtmBriefWrite *writes, HtmBriefWrite *writes_end)
{
    const _Atomic uint64_t *claims = thread->claims;

    if (G_UNLIKELY(htm_is_paused()))
        return HTM_BUSY;
    /* Before the reads, so that the kernel's write to a word either fails them or is noticed when it is written. */
    for (HtmBriefWrite *write = writes; write < writes_end; write++) {
        if (G_UNLIKELY(!htm_claims_hold(claims, write->address, true)))
            return HTM_UNCLAIMED;
        write->original = load_word(write->address);
    }
    for (const HtmBriefRead *read = thread->brief.reads, *end = thread->brief.reads_end; read < end; read++) {
        if (G_UNLIKELY(!htm_claims_hold(claims, read->address, false)))
            return HTM_UNCLAIMED;
        if (G_UNLIKELY(load_word(read->address) != read->value))
            return HTM_STALE;
        HtmVerdict verdict = htm_check_version(&htm_locks[read->lock_index], read->version, thread->owner);
        if (G_UNLIKELY(verdict != HTM_VALID))
            return verdict;
    }
    return HTM_VALID;
}

static HTM_INLINE HtmVerdict try_commit(HtmThread *thread, HtmBriefWrite *writes, HtmBriefWrite *end,
                                        const HtmObserver *observer)
{
    /* Taking the first lock is the barrier that these need. */
    atomic_store_explicit(&thread->uses_marks, true, memory_order_relaxed);
    atomic_store_explicit(&thread->in_gate, true, memory_order_relaxed);
    if (writes == end)
        atomic_exchange(&thread->in_gate, true);
    HtmVerdict result = HTM_VALID;
    const HtmBriefWrite *locked = lock_writes(thread, writes, end, &result);
    if (G_LIKELY(locked == end))
        result = check(thread, writes, end);

    for (const HtmBriefWrite *write = writes; result == HTM_VALID && write < end; write++)
        if (apply(write, write->original) != write->original)
            htm_write_word(htm_pointer(write->address), write->original, apply(write, write->original));
    if (observer && result == HTM_VALID)
        observer->committed(thread);
    for (const HtmBriefWrite *write = writes; write < locked; write++)
        if (write->has_lock)
            atomic_store_explicit(&htm_locks[write->lock_index], (HtmVersion)(write->version + (result == HTM_VALID)),
                                  memory_order_release);
    htm_leave_gate(thread);
    htm_stop_using_marks(thread);
    if (result == HTM_VALID) {
        thread->brief.has_committed = true;
        htm_reset_brief(thread);
    }
    return result;
}

__attribute__((noinline)) static HtmVerdict commit_any(HtmThread *thread)
{
    for (unsigned tries = 1;; tries++) {
        HtmVerdict result = try_commit(thread, thread->brief.writes, thread->brief.writes_end, htm_process.observer);
        if (G_LIKELY(result != HTM_BUSY) || tries == TRIES)
            return result;
        for (unsigned jitter = htm_random(thread) % (2 * tries); jitter > 0; jitter--)
            __builtin_ia32_pause();
    }
}

/* With just one write, the loops over writes vanish. */
HtmVerdict htm_commit_brief(HtmThread *thread)
{
    if (thread->brief.writes_end != thread->brief.writes + 1 || htm_process.observer)
        return commit_any(thread);
    HtmBriefWrite only = *thread->brief.writes;
    HtmVerdict result = try_commit(thread, &only, &only + 1, NULL);
    return G_UNLIKELY(result == HTM_BUSY) ? commit_any(thread) : result;
}
