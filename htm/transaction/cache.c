/*
 * Eager conflicts need a scheduled run, so only one thread is ever in here, and a victim is never running. They come on
 * top of the commit protocol, which still catches whatever they miss.
 *
 * Readers and writers are in separate tables, so a load never walks past the many readers of a lock word.
 */
#include "htm/transaction/cache.h"

#include "htm/listener.h"
#include "htm/transaction/lines.h"

#include <glib.h>

enum {
    BUCKETS = 1 << 16
};

/* A granule in one set of one transaction. */
typedef struct HtmHolder {
    uint64_t granule;
    HtmThread *thread;
    struct HtmHolder *next, **link; /* In its bucket. */
    struct HtmHolder *next_of_thread;
} HtmHolder;

static HtmHolder *buckets[2][BUCKETS]; /* Of readers, and of writers. */
static HtmHolder *spares;

static HtmHolder **bucket_of(uint64_t granule, bool has_written)
{
    return &buckets[has_written][htm_lock_index(granule >> htm_settings.granule_bits) % BUCKETS];
}

static void hold(HtmThread *thread, uint64_t granule, bool to_write)
{
    HtmHolder **bucket = bucket_of(granule, to_write), *holder = spares ? spares : g_new0(HtmHolder, 1);

    spares = holder->next;
    *holder = (HtmHolder){ granule, thread, *bucket, bucket, thread->tx.holders };
    if (*bucket)
        (*bucket)->link = &holder->next;
    *bucket = thread->tx.holders = holder;
}

static void let_go(HtmThread *thread)
{
    for (HtmHolder *holder = thread->tx.holders; holder; holder = holder->next_of_thread) {
        *holder->link = holder->next;
        if (holder->next)
            holder->next->link = holder->link;
        holder->next = spares;
        spares = holder;
    }
    thread->tx.holders = NULL;
}

static void evict_from(HtmHolder **bucket, HtmThread *thread, uint64_t address, unsigned size, bool is_write)
{
    /* Dooming a victim takes its holders out of the chain. */
    for (HtmHolder *holder = *bucket; holder;) {
        HtmThread *victim = holder->thread;
        if (holder->granule != (address & -htm_granule_size()) || victim == thread) {
            holder = holder->next;
            continue;
        }
        victim->tx.refusal = HTM_CONFLICT;
        htm_blame(&victim->tx, address);
        let_go(victim);
        HTM_NOTIFY(evicted, thread, victim, address, size, is_write);
        holder = *bucket;
    }
}

void htm_cache_evict(HtmThread *thread, uint64_t address, unsigned size, bool is_write)
{
    for (uint64_t end = address + size; address < end; address = htm_tag_of(address) + 1) {
        uint64_t granule = address & -htm_granule_size();
        size = MIN(end, htm_tag_of(address) + 1) - address;
        evict_from(bucket_of(granule, true), thread, address, size, is_write);
        if (is_write)
            evict_from(bucket_of(granule, false), thread, address, size, is_write);
    }
}

static uint32_t *ways_used_at(HtmTransaction *tx, uint64_t address)
{
    size_t sets = (htm_settings.write_set >> htm_settings.granule_bits) / htm_settings.ways;

    if (!tx->ways_used)
        tx->ways_used = g_new0(uint32_t, sets);
    return &tx->ways_used[(address >> htm_settings.granule_bits) % sets];
}

HtmStatus htm_cache_admit(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    if (to_write && htm_settings.ways && ++*ways_used_at(&thread->tx, address) > htm_settings.ways)
        return HTM_SIZE;
    if (htm_settings.has_eager_conflicts) {
        htm_cache_evict(thread, address, size, to_write);
        hold(thread, address & -htm_granule_size(), to_write);
    }
    return 0;
}

void htm_cache_release(HtmThread *thread)
{
    HtmTransaction *tx = &thread->tx;

    let_go(thread);
    if (tx->ways_used)
        HTM_FOR_EACH_LINE (line, tx)
            *ways_used_at(tx, line->read_tag) = 0;
}
