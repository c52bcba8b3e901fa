/* The buffered engine's steps of the commit protocol. commit.h states the invariant. */
#include "htm/transaction/buffered.h"

#include "htm/shared/lines.h"
#include "htm/shared/table.h"
#include "htm/transaction/commit.h"
#include "htm/transaction/lines.h"

#include <emmintrin.h>
#include <glib.h>

enum {
    WORD = sizeof(uint64_t),
    MOST_JITTER = 16,
};

struct Commit {
    /* These are constants in the usual case, so that the loops over a granule unroll, and the tests vanish. */
    size_t granule_size;
    bool has_shared_lines;
    uint64_t shared_owner; /* 0 unless the thread has the journal. */
};

static ALWAYS_INLINE bool is_shared(const Commit *commit, const HtmLine *line)
{
    return commit->has_shared_lines && htm_is_shared_lock(line->lock);
}

static ALWAYS_INLINE uint64_t owner_for(const HtmThread *thread, const Commit *commit, const HtmLine *line)
{
    return is_shared(commit, line) ? commit->shared_owner : thread->owner;
}

static ALWAYS_INLINE HtmVerdict check_read(const HtmThread *thread, const HtmRead *read)
{
    uint64_t address = read->address;
    if (UNLIKELY(!htm_page_is_claimed(thread, address, false)) && !read->is_claimed)
        return HTM_UNCLAIMED;
    uint64_t word = __atomic_load_n((uint64_t *)htm_pointer(address & -(uint64_t)WORD), __ATOMIC_ACQUIRE);
    if (UNLIKELY((word >> address * 8 % 64 ^ read->value) << read->unused_bits))
        return HTM_STALE;
    return htm_check_version(&htm_locks[read->lock_index], read->version, thread->owner);
}

static ALWAYS_INLINE HtmVerdict check_line(const HtmThread *thread, const Commit *commit, const HtmLine *line)
{
    const size_t size = commit->granule_size;
    const __m128i *memory = htm_pointer(line->read_tag + 1 - size), *original = (const __m128i *)line->original;
    __m128i same = _mm_set1_epi8(-1);
#pragma GCC unroll 4
    for (size_t i = 0; i < size / sizeof same; i++)
        same = _mm_and_si128(same, _mm_cmpeq_epi8(memory[i], original[i]));
    if (UNLIKELY(_mm_movemask_epi8(same) != UINT16_MAX))
        return HTM_STALE;
    return htm_check_version(line->lock, line->version, owner_for(thread, commit, line));
}

__attribute__((cold)) static HtmVerdict blame(HtmTransaction *tx, HtmVerdict verdict, uint64_t address)
{
    if (verdict == HTM_STALE)
        htm_blame(tx, address);
    return verdict;
}

static ALWAYS_INLINE HtmVerdict validate(HtmThread *thread, Commit *commit)
{
    const HtmTransaction *tx = &thread->tx;
    HtmVerdict verdict;

    HTM_FOR_EACH_READ (read, tx)
        if ((verdict = check_read(thread, read)) != HTM_VALID)
            return blame(&thread->tx, verdict, read->address);
    HTM_FOR_EACH_LINE (line, tx)
        if ((verdict = check_line(thread, commit, line)) != HTM_VALID)
            return blame(&thread->tx, verdict, line->read_tag);
    return HTM_VALID;
}

/* A lock that has another version belongs to a conflict, which validation then names. */
static ALWAYS_INLINE HtmVerdict lock_writes(HtmThread *thread, Commit *commit)
{
    for (HtmLine *line = thread->tx.written; line; line = line->next_written) {
        uint64_t word = line->version, held = word | owner_for(thread, commit, line);
        if (UNLIKELY(!atomic_compare_exchange_strong(line->lock, &word, held)) && word != held) {
            HtmVerdict verdict = validate(thread, commit);
            return verdict == HTM_VALID ? HTM_BUSY : verdict;
        }
    }
    return HTM_VALID;
}

static ALWAYS_INLINE void unlock_writes(HtmThread *thread, Commit *commit, bool wrote)
{
    for (HtmLine *line = thread->tx.written; line; line = line->next_written)
        if (atomic_load_explicit(line->lock, memory_order_relaxed) == (line->version | owner_for(thread, commit, line)))
            atomic_store_explicit(line->lock, (HtmVersion)(line->version + wrote), memory_order_release);
}

static ALWAYS_INLINE void write_back(HtmThread *thread, Commit *commit)
{
    const size_t size = commit->granule_size;

    if (commit->shared_owner)
        htm_write_back_shared(&thread->tx);
    for (const HtmLine *line = thread->tx.written; line; line = line->next_written)
        if (!is_shared(commit, line))
            htm_write_line(line, line->read_tag + 1 - size, size);
}

static ALWAYS_INLINE void announce_commit(HtmThread *thread)
{
    HTM_NOTIFY(committed, thread);
}

/* A refused read is where the transaction should have ended, so the log ends there, and is worth checking so far. */
static HtmStatus claim_logged_pages(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    HTM_FOR_EACH_READ (read, tx) {
        if (!read->is_claimed && !htm_page_is_claimed(thread, read->address, false)) {
            HtmStatus refusal = htm_claim_page(thread, read->address, false);
            if (refusal == HTM_UNWATCHED && htm_process.host->watch_of(read->address, false) == HTM_IS_NOT_WATCHED)
                refusal = HTM_IMP;
            if (refusal) {
                htm_blame(tx, read->address);
                tx->failed_to_write = false;
                tx->log_end = read;
                return refusal;
            }
        }
        /* A page that shares its slot with another does not stay known. */
        read->is_claimed = true;
    }
    return 0;
}

/* Validates, or with `commits` commits, until the verdict is final. */
static HtmStatus reach_verdict(HtmThread *thread, bool commits, uint64_t shared_owner)
{
    Commit commit = { htm_granule_size(), thread->tx.shared_count, shared_owner };

    for (unsigned round = 0; htm_enter_gate(thread);) {
        HtmVerdict verdict = commits && !thread->tx.refusal ? try_commit(thread, &commit) : validate(thread, &commit);
        htm_leave_gate(thread);
        if (verdict == HTM_VALID)
            return thread->tx.refusal;
        if (verdict == HTM_STALE)
            return HTM_CONFLICT;
        if (verdict == HTM_UNCLAIMED) {
            thread->tx.refusal = claim_logged_pages(thread);
            continue;
        }
        if (commit.has_shared_lines)
            htm_wait_for_shared_locks(&thread->tx);
        /* Two commits that are in each other's way must not keep in step. */
        for (unsigned jitter = htm_random(thread) % MOST_JITTER; jitter > 0; jitter--)
            _mm_pause();
        htm_back_off(&round);
    }
    return HTM_INTERRUPTED;
}

HtmStatus htm_validate(HtmThread *thread)
{
    return reach_verdict(thread, false, 0);
}

static NEVER_INLINE HtmStatus commit_with_shared_lines(HtmThread *thread)
{
    if (!htm_has_shared_writes(&thread->tx))
        return reach_verdict(thread, true, 0);
    htm_take_journal();
    HtmStatus status = reach_verdict(thread, true, htm_shared_owner(true));
    htm_release_journal();
    return status;
}

HtmStatus htm_commit_buffered(HtmThread *thread)
{
    if (UNLIKELY(thread->tx.shared_count))
        return commit_with_shared_lines(thread);
    if (LIKELY(htm_settings.granule_bits == HTM_USUAL_GRANULE_BITS && !thread->tx.refusal)) {
        if (UNLIKELY(!htm_try_gate(thread)))
            htm_leave_gate(thread);
        else if (LIKELY(try_commit(thread, &(Commit){ .granule_size = 1 << HTM_USUAL_GRANULE_BITS }) == HTM_VALID))
            return 0;
    }
    return reach_verdict(thread, true, 0);
}
