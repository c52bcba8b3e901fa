/*
 * The life of a transaction.
 *
 * Invariant: a transaction commits, or fails for a reason of its own making, only if at one instant every granule that
 * it has copied was still as copied. For a commit, at that instant it also holds the locks of all that it writes, and
 * it releases none before it has written all. Every other thread's write to a marked page raises a version under its
 * lock, so versions that are unchanged when read one after another were all unchanged at the first reading. There is
 * no global clock, and disjoint commits share no cache line.
 *
 * Only a write that has taken effect fails a transaction. A commit that meets a held lock lets go of its own and tries
 * again, so of two that conflict, one always wins. The kernel writes without locks; so values are checked as well as
 * versions, and written back by compare-and-swap.
 * Tested by tests/htm/test_isolation.c, and modelled in tests/model/isolation.pml.
 */
#include "htm/transaction.h"

#include "htm/lines.h"
#include "htm/mappings.h"

#include <emmintrin.h>
#include <glib.h>
#include <string.h>

enum {
    CACHE_LINE = 64,
    LEAST_POLL_PERIOD = 1024, /* Turns of a loop. */
    POLL_PERIOD_PER_LINE = 32,
    FUSE_BITS = 12,
    MOST_JITTER = 16,
};

typedef enum Verdict {
    VALID,
    BUSY, /* Another thread holds a lock, and may yet release it unchanged. */
    STALE,
} Verdict;

static void allocate_lines(HtmTransaction *tx)
{
    size_t most_lines = (htm_settings.read_set + htm_settings.write_set) >> htm_settings.granule_bits;
    tx->line_size = sizeof(HtmLine) + htm_granule_size();
    tx->lines = g_aligned_alloc(1, most_lines * tx->line_size + htm_settings.write_set, CACHE_LINE);
    tx->originals = tx->lines + most_lines * tx->line_size;
    for (size_t i = 0; i < HTM_SLOTS; i++)
        tx->slots[i] = &htm_no_line;
}

/* Each new granule and each poll is a step. An injected failure that has not struck by the end strikes there. */
static bool take_step(HtmTransaction *tx)
{
    if (!tx->injected || tx->fuse-- > 0)
        return true;
    tx->failure = tx->injected;
    return false;
}

static bool draw_failure(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    if (!htm_draw(thread, htm_settings.tx_fail))
        return true;
    tx->injected = htm_settings.tx_fail_status;
    /* Every order of magnitude is as likely as the next, since the transaction's length is unknown. */
    unsigned bits = tx->injected == HTM_TRIVIAL ? 0 : htm_random(thread) % FUSE_BITS;
    tx->fuse = htm_random(thread) % (1u << bits);
    return take_step(tx);
}

bool htm_begin(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    if (!tx->lines)
        allocate_lines(tx);
    htm_use_marks(thread);
    thread->monitor.state = HTM_MONITOR_OPEN;

    tx->depth = 1;
    tx->countdown = LEAST_POLL_PERIOD;
    tx->injected = 0;
    tx->failure_address = 0;
    tx->changes_seen = htm_change_count;
    tx->reads_left = htm_settings.read_set >> htm_settings.granule_bits;
    tx->writes_left = htm_settings.write_set >> htm_settings.granule_bits;
    tx->lines_end = tx->lines;
    tx->originals_end = tx->originals;
    tx->written = NULL;
    if (htm_process.observer)
        htm_process.observer->started(thread);
    return draw_failure(thread);
}

static HtmStatus end(HtmThread *thread, HtmStatus status)
{
    HtmTransaction *tx = &thread->tx;
    if (htm_process.observer)
        htm_process.observer->ended(thread, status);
    HTM_FOR_EACH_LINE (line, tx)
        *htm_slot_of(tx, line->read_tag) = &htm_no_line;
    tx->depth = 0;
    thread->monitor.state = HTM_MONITOR_OPEN;
    htm_stop_using_marks(thread);
    return status;
}

static uint8_t *open_granule(HtmThread *thread, uint64_t address, bool to_write)
{
    HtmTransaction *tx = &thread->tx;
    uint8_t *place;
    while (!(place = htm_try_open(thread, address, to_write))) {
        if ((to_write ? tx->writes_left : tx->reads_left) == 0)
            tx->failure = HTM_SIZE;
        else
            tx->failure =
                htm_page_is_claimed(thread, address, to_write) ? 0 : htm_claim_page(thread, address, to_write);
        if (tx->failure) {
            tx->failure_address = address & -htm_granule_size();
            return NULL;
        }
        htm_read_version(htm_lock_of(address));
    }
    return place;
}

static size_t bytes_in_first_granule(uint64_t address)
{
    return htm_tag_of(address) - address + 1;
}

void *htm_open(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    HtmTransaction *tx = &thread->tx;
    if (!take_step(tx))
        return NULL;
    size_t first_size = bytes_in_first_granule(address);
    uint8_t *first = open_granule(thread, address, to_write);
    if (!first || size <= first_size)
        return first;
    const uint8_t *second = open_granule(thread, address + first_size, to_write);
    if (!second)
        return NULL;
    tx->straddle_address = address;
    memcpy(tx->straddle, first, first_size);
    memcpy(tx->straddle + first_size, second, size - first_size);
    return tx->straddle;
}

void htm_finish_straddling_store(HtmThread *thread, unsigned size)
{
    HtmTransaction *tx = &thread->tx;
    size_t first_size = bytes_in_first_granule(tx->straddle_address);
    memcpy(htm_try_open(thread, tx->straddle_address, true), tx->straddle, first_size);
    memcpy(htm_try_open(thread, tx->straddle_address + first_size, true), tx->straddle + first_size, size - first_size);
}

static uint64_t locked_by(const HtmLine *line)
{
    return (uintptr_t)line | HTM_LOCKED;
}

/* Two granules may share a lock, so its holder can be another line of the same transaction. */
static const HtmLine *own_holder(const HtmTransaction *tx, uint64_t word)
{
    bool is_own = word & HTM_LOCKED && word > (uintptr_t)tx->lines && word < (uintptr_t)tx->lines_end;
    return is_own ? htm_pointer(word - HTM_LOCKED) : NULL;
}

static Verdict check_version(const HtmTransaction *tx, const HtmLine *line)
{
    uint64_t word = atomic_load_explicit(line->lock, memory_order_acquire);
    if (word & HTM_LOCKED) {
        const HtmLine *holder = own_holder(tx, word);
        if (!holder)
            return BUSY;
        word = holder->version;
    }
    return word == line->version ? VALID : STALE;
}

static bool values_are_unchanged(const HtmLine *line, size_t size)
{
    const __m128i *memory = htm_pointer(line->read_tag + 1 - size), *original = (const __m128i *)line->original;
    __m128i same = _mm_set1_epi8(-1);
    for (size_t i = 0; i < size / sizeof same; i++)
        same = _mm_and_si128(same, _mm_cmpeq_epi8(memory[i], original[i]));
    return _mm_movemask_epi8(same) == UINT16_MAX;
}

static Verdict check_lines(HtmTransaction *tx)
{
    const size_t size = htm_granule_size();
    HTM_FOR_EACH_LINE (line, tx) {
        Verdict verdict = values_are_unchanged(line, size) ? check_version(tx, line) : STALE;
        if (verdict == STALE)
            tx->failure_address = htm_line_address(line);
        if (verdict != VALID)
            return verdict;
    }
    return VALID;
}

/* Returns whether it has them all. */
static bool lock_writes(const HtmTransaction *tx)
{
    for (HtmLine *line = tx->written; line; line = line->next_written) {
        uint64_t word = line->version;
        if (!atomic_compare_exchange_strong(line->lock, &word, locked_by(line)) && !own_holder(tx, word))
            return false;
    }
    return true;
}

static void unlock_writes(const HtmTransaction *tx, uint64_t step)
{
    for (HtmLine *line = tx->written; line; line = line->next_written)
        if (atomic_load_explicit(line->lock, memory_order_relaxed) == locked_by(line))
            atomic_store_explicit(line->lock, line->version + step, memory_order_release);
}

/* Bytes that the kernel has changed since they were checked count as written after the commit, and so they stay. */
static void write_word(_Atomic uint64_t *word, uint64_t original, uint64_t value)
{
    uint64_t found = original, merged = value;
    while (!atomic_compare_exchange_strong(word, &found, merged)) {
        merged = 0;
        for (uint64_t byte = UINT8_MAX; byte; byte <<= 8)
            merged |= ((found ^ original) & byte ? found : value) & byte;
    }
}

static void write_back(const HtmTransaction *tx)
{
    const size_t words = htm_granule_size() / sizeof(uint64_t);
    for (const HtmLine *line = tx->written; line; line = line->next_written) {
        _Atomic uint64_t *memory = htm_pointer(htm_line_address(line));
        for (size_t i = 0; i < words; i++)
            if (line->data[i] != line->original[i])
                write_word(&memory[i], line->original[i], line->data[i]);
    }
}

static Verdict try_commit(HtmTransaction *tx)
{
    bool has_locks = lock_writes(tx);
    Verdict verdict = check_lines(tx);
    if (verdict == VALID && !has_locks)
        verdict = BUSY;
    if (verdict == VALID)
        write_back(tx);
    unlock_writes(tx, verdict == VALID ? HTM_VERSION_STEP : 0);
    return verdict;
}

static inline HtmStatus settle(HtmThread *thread, Verdict (*attempt)(HtmTransaction *tx))
{
    if (!htm_enter_gate(thread))
        return HTM_INTERRUPTED;
    Verdict verdict;
    for (unsigned round = 0; (verdict = attempt(&thread->tx)) == BUSY;) {
        /* Two commits that are in each other's way must not keep in step. */
        for (unsigned jitter = htm_random(thread) % MOST_JITTER; jitter > 0; jitter--)
            _mm_pause();
        htm_back_off(&round);
    }
    htm_leave_gate(thread);
    return verdict == VALID ? 0 : HTM_CONFLICT;
}

bool htm_poll(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    tx->countdown = LEAST_POLL_PERIOD + POLL_PERIOD_PER_LINE * ((tx->lines_end - tx->lines) / tx->line_size);
    tx->failure = settle(thread, check_lines);
    return !tx->failure && take_step(tx);
}

HtmStatus htm_commit(HtmThread *thread)
{
    return end(thread, thread->tx.injected ? thread->tx.injected : settle(thread, try_commit));
}

HtmStatus htm_fail(HtmThread *thread, HtmStatus cause)
{
    HtmStatus earlier = thread->tx.injected ? thread->tx.injected : settle(thread, check_lines);
    return end(thread, earlier ? earlier : cause);
}
