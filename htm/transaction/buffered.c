#include "htm/transaction/buffered.h"

#include "htm/pages/mappings.h"
#include "htm/shared/lines.h"
#include "htm/transaction/cache.h"
#include "htm/transaction/lines.h"
#include "support/free_list.h"

#include <glib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    CLAIMS_BYTES = HTM_MAP_SIZE * sizeof(uint64_t),
    LOG_ENTRIES = HTM_LOG_BYTES / sizeof(HtmRead),
    LEAST_POLL_PERIOD = 1024, /* Turns of a loop. */
    POLL_PERIOD_PER_LINE = 32,
    FUSE_BITS = 12,
};

static FreeList spare_arenas; /* Their claims have gone with their marks. */

static size_t most_lines(void)
{
    return (htm_settings.read_set + htm_settings.write_set) >> htm_settings.granule_bits;
}

static size_t size_of_lines(void)
{
    return most_lines() * (sizeof(HtmLine) + htm_granule_size());
}

/* A power of two, which leaves a third of them empty at least. */
static size_t index_entries(void)
{
    return (size_t)1 << g_bit_storage(most_lines() + most_lines() / 2);
}

/* The claims, room to align the log, the log, the lines, their originals and the index. Little of it is ever touched.
 */
static size_t size_of_arena(void)
{
    return CLAIMS_BYTES + 2 * HTM_LOG_BYTES + size_of_lines() + htm_settings.write_set +
           index_entries() * sizeof(uint32_t);
}

__attribute__((noinline)) static void allocate_arena(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    uint8_t *arena = free_list_take(&spare_arenas);

    if (!arena)
        arena = mmap(NULL, size_of_arena(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (arena == MAP_FAILED)
        htm_settings.on_no_memory();

    tx->log_space = (HtmRead *)(arena + CLAIMS_BYTES + ((uintptr_t)arena & HTM_LOG_BYTES));
    tx->lines = (uint8_t *)tx->log_space + HTM_LOG_BYTES;
    tx->line_size = sizeof(HtmLine) + htm_granule_size();
    tx->originals = tx->lines + size_of_lines();
    tx->index = (uint32_t *)(tx->originals + (htm_settings.write_set & -htm_granule_size()));
    tx->index_mask = index_entries() - 1;
    for (size_t i = 0; i < HTM_SLOTS; i++)
        tx->slots[i] = &htm_no_line;
    lock_take(&htm_process.lock);
    thread->claims = (_Atomic uint64_t *)arena;
    lock_release(&htm_process.lock);
}

void htm_free_arena(HtmThread *thread)
{
    /* A thread that fork() has left behind may have been in a transaction. */
    if (thread->tx.indexed_end)
        htm_clear_index(&thread->tx);
    htm_cache_release(thread);
    g_free(thread->tx.ways_used);
    g_free(thread->tx.shared);
    void *surplus = free_list_put(&spare_arenas, thread->claims);

    if (surplus)
        munmap(surplus, size_of_arena());
}

/* Logged reads are not counted or seen one by one, so the log starts full where that matters. */
static void start_log(HtmTransaction *tx, bool is_allowed)
{
    bool is_full = tx->opens_slowly || !is_allowed || htm_settings.is_scheduled ||
                   htm_settings.read_set < HTM_USUAL_READ_SET || htm_any_pins();
    tx->log = tx->log_end = tx->log_space + (is_full ? LOG_ENTRIES - 1 : 0);
}

/* Each new granule and each poll is a step. An injected failure that has not struck by the end strikes there. */
static bool take_step(HtmTransaction *tx)
{
    if (!tx->injected || tx->fuse-- > 0)
        return true;
    tx->failure = tx->injected;
    return false;
}

static void draw_failure(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    tx->injected = 0;
    if (!htm_draw(thread, htm_settings.tx_fail))
        return;
    tx->injected = htm_settings.tx_fail_status;
    /* Every order of magnitude is as likely as the next, since the transaction's length is unknown. */
    unsigned bits = tx->injected == HTM_TRIVIAL ? 0 : htm_random(thread) % FUSE_BITS;
    tx->fuse = htm_random(thread) % (1u << bits);
}

bool htm_begin_buffered(HtmThread *thread, bool may_log_reads)
{
    HtmTransaction *tx = &thread->tx;
    if (!thread->claims)
        allocate_arena(thread);
    htm_use_marks(thread);

    tx->depth = 1;
    tx->countdown = LEAST_POLL_PERIOD;
    tx->refusal = 0;
    tx->failure_address = 0;
    tx->changes_seen = htm_change_count;
    tx->reads_left = htm_settings.read_set >> htm_settings.granule_bits;
    tx->writes_left = htm_settings.write_set >> htm_settings.granule_bits;
    tx->lines_end = tx->indexed_end = tx->lines;
    tx->links_left = HTM_LINKS_BETWEEN_CUTS;
    tx->originals_end = tx->originals;
    tx->written = NULL;
    draw_failure(thread);
    tx->opens_slowly = tx->injected || htm_models_cache();
    start_log(tx, may_log_reads);
    return take_step(tx);
}

void htm_end_buffered(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    if (UNLIKELY(tx->opens_slowly))
        htm_cache_release(thread);
    if (UNLIKELY(tx->shared_count))
        htm_forget_shared_lines(tx);
    HTM_FOR_EACH_LINE (line, tx)
        *htm_slot_of(tx, line->read_tag) = &htm_no_line;
    if (UNLIKELY(tx->indexed_end != tx->lines))
        htm_clear_index(tx);
    tx->indexed_end = tx->lines;
    tx->depth = 0;
    thread->engine = HTM_NO_ENGINE;
    thread->monitor.state = HTM_MONITOR_OPEN;
    htm_stop_using_marks(thread);
}

/* Removes one reason for which htm_try_open() has failed, or returns why the transaction must. */
static HtmStatus prepare_to_open(HtmThread *thread, uint64_t address, bool to_write)
{
    if ((to_write ? thread->tx.writes_left : thread->tx.reads_left) == 0)
        return HTM_SIZE;
    if (htm_page_is_claimed(thread, address, to_write)) {
        htm_read_version(htm_lock_of(address));
        return 0;
    }
    HtmStatus status = htm_claim_page(thread, address, to_write);
    return status == HTM_UNWATCHED ? htm_open_shared(thread, address, to_write) : status;
}

static bool is_in_set(const HtmTransaction *tx, uint64_t address, bool to_write)
{
    const HtmLine *line = htm_find_line(tx, address);
    return line && (!to_write || line->write_tag);
}

static uint8_t *open_granule(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    HtmTransaction *tx = &thread->tx;
    bool must_admit = htm_models_cache() && !is_in_set(tx, address, to_write);
    uint8_t *place = NULL;

    tx->failure = 0;
    while (!tx->failure && !(place = htm_try_open(thread, address, to_write)))
        tx->failure = prepare_to_open(thread, address, to_write);
    if (!tx->failure && must_admit)
        tx->failure = htm_cache_admit(thread, address, size, to_write);
    if (!tx->failure)
        return place;
    htm_blame(tx, address);
    tx->failed_to_write = to_write;
    return NULL;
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
    uint8_t *first = open_granule(thread, address, MIN(size, first_size), to_write);
    if (!first || size <= first_size)
        return first;
    const uint8_t *second = open_granule(thread, address + first_size, size - first_size, to_write);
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

bool htm_poll(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;
    tx->countdown = LEAST_POLL_PERIOD + POLL_PERIOD_PER_LINE * ((tx->lines_end - tx->lines) / tx->line_size);
    tx->failure = htm_validate(thread);
    return !tx->failure && take_step(tx);
}
