/*
 * The invariant is that of commit.c. Pages are checked only here, inside the gate: a thread claims none during a brief
 * transaction, so a claim that it holds at the end has held throughout. Its stores take effect at the commit, and
 * need no version from before it.
 *
 * Built without vector registers, so that translated code can call it without saving its own.
 * Tested by tests/guests/htm/brief.c and isolation.c.
 */
#include "htm/brief.h"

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
__attribute__((noinline)) static void merge_into_earlier(const HtmBrief *brief, HtmBriefWrite *write)
{
    for (HtmBriefWrite *earlier = brief->writes; earlier < write; earlier++) {
        if (earlier->address == write->address) {
            earlier->value = apply(write, earlier->value);
            earlier->mask |= write->mask;
            write->mask = 0;
            return;
        }
    }
}

/* Returns the first entry whose lock it could not take, or the end. */
static inline HtmBriefWrite *lock_writes(const HtmThread *thread)
{
    const HtmBrief *brief = &thread->brief;
    HtmBriefWrite *write = brief->writes;

    for (; write < brief->writes_end; write++) {
        HtmLock *lock = htm_lock_of(write->address);
        __builtin_prefetch(lock, true);
        __builtin_prefetch(htm_pointer(write->address), true);
        uint64_t word = atomic_load_explicit(lock, memory_order_relaxed), version = (HtmVersion)word;
        write->lock = word == (version | thread->owner) ? NULL : lock;
        if (G_UNLIKELY(!write->lock))
            merge_into_earlier(brief, write);
        else if (G_UNLIKELY(!atomic_compare_exchange_strong(lock, &version, version | thread->owner)))
            break;
    }
    return write;
}

static inline void unlock_writes(const HtmBrief *brief, const HtmBriefWrite *end, bool wrote)
{
    for (const HtmBriefWrite *write = brief->writes; write < end; write++) {
        if (write->lock) {
            HtmVersion version = atomic_load_explicit(write->lock, memory_order_relaxed);
            atomic_store_explicit(write->lock, (HtmVersion)(version + wrote), memory_order_release);
        }
    }
}

static inline uint64_t load_word(uint64_t address)
{
    return __atomic_load_n((uint64_t *)htm_pointer(address), __ATOMIC_ACQUIRE);
}

static inline HtmVerdict check(const HtmThread *thread)
{
    const HtmBrief *brief = &thread->brief;

    if (G_UNLIKELY(htm_is_paused()))
        return HTM_BUSY;
    /* Before the reads, so that the kernel's write to a word either fails them or is noticed when it is written. */
    for (HtmBriefWrite *write = brief->writes; write < brief->writes_end; write++) {
        if (G_UNLIKELY((int64_t)write->address < 0 || !htm_page_is_claimed(thread, write->address, true)))
            return HTM_UNCLAIMED;
        write->original = load_word(write->address);
    }
    const _Atomic uint32_t *claims = thread->claims;
    const uint64_t owner = thread->owner;
    for (const HtmBriefRead *read = brief->reads, *end = brief->reads_end; read < end; read++) {
        if (G_UNLIKELY(!htm_claims_hold(claims, read->address, false)))
            return HTM_UNCLAIMED;
        if (G_UNLIKELY(load_word(read->address) != read->value))
            return HTM_STALE;
        HtmVerdict verdict = htm_check_version(&htm_locks[read->lock_index], read->version, owner);
        if (G_UNLIKELY(verdict != HTM_VALID))
            return verdict;
    }
    return HTM_VALID;
}

static inline HtmVerdict try_commit(HtmThread *thread)
{
    const HtmBrief *brief = &thread->brief;

    /* Taking the first lock is the barrier that these need. */
    atomic_store_explicit(&thread->uses_marks, true, memory_order_relaxed);
    atomic_store_explicit(&thread->in_gate, true, memory_order_relaxed);
    if (brief->writes == brief->writes_end)
        atomic_exchange(&thread->in_gate, true);
    const HtmBriefWrite *locked = lock_writes(thread);
    HtmVerdict result = locked == brief->writes_end ? check(thread) : HTM_BUSY;

    for (const HtmBriefWrite *write = brief->writes; result == HTM_VALID && write < locked; write++)
        if (apply(write, write->original) != write->original)
            htm_write_word(htm_pointer(write->address), write->original, apply(write, write->original));
    unlock_writes(brief, locked, result == HTM_VALID);
    htm_leave_gate(thread);
    htm_stop_using_marks(thread);
    return result;
}

HtmVerdict htm_commit_brief(HtmThread *thread)
{
    HtmVerdict result;

    for (unsigned tries = 1; G_UNLIKELY((result = try_commit(thread)) == HTM_BUSY) && tries < TRIES; tries++)
        for (unsigned jitter = htm_random(thread) % (2 * tries); jitter > 0; jitter--)
            __builtin_ia32_pause();
    if (result == HTM_VALID) {
        thread->brief.has_committed = true;
        htm_reset_brief(thread);
    }
    return result;
}
