/*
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
#include "htm/commit.h"

#include "htm/lines.h"
#include "htm/mappings.h"

#include <emmintrin.h>
#include <glib.h>

enum {
    WORD = sizeof(uint64_t),
    MOST_JITTER = 16,
};

static HTM_INLINE HtmVerdict check_read(const HtmThread *thread, const HtmRead *read)
{
    uint64_t address = read->address;
    if (HTM_UNLIKELY(!htm_page_is_claimed(thread, address, false)) && !read->is_claimed)
        return HTM_UNCLAIMED;
    uint64_t word = __atomic_load_n((uint64_t *)htm_pointer(address & -(uint64_t)WORD), __ATOMIC_ACQUIRE);
    if (HTM_UNLIKELY((word >> address * 8 % 64 ^ read->value) << read->unused_bits))
        return HTM_STALE;
    return htm_check_version(&htm_locks[read->lock_index], read->version, thread->owner);
}

static HTM_INLINE HtmVerdict check_line(const HtmThread *thread, const HtmLine *line, size_t size)
{
    const __m128i *memory = htm_pointer(line->read_tag + 1 - size), *original = (const __m128i *)line->original;
    __m128i same = _mm_set1_epi8(-1);
#pragma GCC unroll 4
    for (size_t i = 0; i < size / sizeof same; i++)
        same = _mm_and_si128(same, _mm_cmpeq_epi8(memory[i], original[i]));
    if (HTM_UNLIKELY(_mm_movemask_epi8(same) != UINT16_MAX))
        return HTM_STALE;
    return htm_check_version(line->lock, line->version, thread->owner);
}

__attribute__((cold)) static HtmVerdict blame(HtmTransaction *tx, HtmVerdict verdict, uint64_t address)
{
    if (verdict == HTM_STALE)
        htm_blame(tx, address);
    return verdict;
}

static HTM_INLINE HtmVerdict check_all(HtmThread *thread, size_t size)
{
    const HtmTransaction *tx = &thread->tx;
    HtmVerdict verdict;

    HTM_FOR_EACH_READ (read, tx)
        if ((verdict = check_read(thread, read)) != HTM_VALID)
            return blame(&thread->tx, verdict, read->address);
    HTM_FOR_EACH_LINE (line, tx)
        if ((verdict = check_line(thread, line, size)) != HTM_VALID)
            return blame(&thread->tx, verdict, line->read_tag);
    return HTM_VALID;
}

/* Returns whether it has them all. */
static HTM_INLINE bool lock_writes(const HtmThread *thread)
{
    for (HtmLine *line = thread->tx.written; line; line = line->next_written) {
        uint64_t word = line->version, held = word | thread->owner;
        if (HTM_UNLIKELY(!atomic_compare_exchange_strong(line->lock, &word, held)) && word != held)
            return false;
    }
    return true;
}

static HTM_INLINE void unlock_writes(const HtmThread *thread, bool wrote)
{
    for (HtmLine *line = thread->tx.written; line; line = line->next_written)
        if (atomic_load_explicit(line->lock, memory_order_relaxed) == (line->version | thread->owner))
            atomic_store_explicit(line->lock, (HtmVersion)(line->version + wrote), memory_order_release);
}

static HTM_INLINE void write_back(const HtmTransaction *tx, size_t size)
{
    for (const HtmLine *line = tx->written; line; line = line->next_written) {
        _Atomic uint64_t *memory = htm_pointer(line->read_tag + 1 - size);
        const uint64_t *original = line->original;
#pragma GCC unroll 8
        for (size_t i = 0; i < size / WORD; i++)
            if (HTM_UNLIKELY(line->data[i] != original[i]))
                htm_write_word(&memory[i], original[i], line->data[i]);
    }
}

static HTM_INLINE HtmVerdict try_commit(HtmThread *thread, size_t size)
{
    bool has_locks = lock_writes(thread);
    HtmVerdict verdict = check_all(thread, size);
    if (verdict == HTM_VALID && !has_locks)
        verdict = HTM_BUSY;
    if (verdict == HTM_VALID) {
        write_back(&thread->tx, size);
        if (htm_process.observer)
            htm_process.observer->committed(thread);
    }
    unlock_writes(thread, verdict == HTM_VALID);
    return verdict;
}

/* A refused read is where the transaction should have ended, so the log ends there, and is worth checking so far. */
static HtmStatus claim_logged_pages(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    HTM_FOR_EACH_READ (read, tx) {
        if (!read->is_claimed && !htm_page_is_claimed(thread, read->address, false)) {
            HtmStatus refusal = htm_claim_page(thread, read->address, false);
            if (refusal) {
                htm_blame(tx, read->address);
                tx->log_end = read;
                return refusal;
            }
        }
        /* A page that shares its slot with another does not stay known. */
        read->is_claimed = true;
    }
    return 0;
}

static HtmStatus settle(HtmThread *thread, bool commits)
{
    const size_t size = htm_granule_size();

    for (unsigned round = 0; htm_enter_gate(thread);) {
        HtmVerdict verdict = commits && !thread->tx.refusal ? try_commit(thread, size) : check_all(thread, size);
        htm_leave_gate(thread);
        if (verdict == HTM_VALID)
            return thread->tx.refusal;
        if (verdict == HTM_STALE)
            return HTM_CONFLICT;
        if (verdict == HTM_UNCLAIMED) {
            thread->tx.refusal = claim_logged_pages(thread);
            continue;
        }
        /* Two commits that are in each other's way must not keep in step. */
        for (unsigned jitter = htm_random(thread) % MOST_JITTER; jitter > 0; jitter--)
            _mm_pause();
        htm_back_off(&round);
    }
    return HTM_INTERRUPTED;
}

HtmStatus htm_validate(HtmThread *thread)
{
    return settle(thread, false);
}

HtmStatus htm_publish(HtmThread *thread)
{
    if (HTM_LIKELY(htm_settings.granule_bits == HTM_USUAL_GRANULE_BITS && !thread->tx.refusal)) {
        bool committed =
            HTM_LIKELY(htm_try_gate(thread)) && try_commit(thread, 1 << HTM_USUAL_GRANULE_BITS) == HTM_VALID;
        htm_leave_gate(thread);
        if (HTM_LIKELY(committed))
            return 0;
    }
    return settle(thread, true);
}
