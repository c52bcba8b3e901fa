/*
 * A transaction may reach one granule at several addresses. Each gets a line, which is validated by itself, but all are
 * displaced into the data of the first.
 */
#include "htm/shared/lines.h"

#include "htm/shared/table.h"
#include "htm/transaction/lines.h"
#include "htm/transaction/write_back.h"

#include <glib.h>

typedef struct SharedGranule {
    uint64_t place;
    uint64_t write_address; /* Of a mapping that the transaction has stored through, or 0. */
    HtmLine *line;          /* The first. */
    uint32_t *entry;        /* In the index. */
} SharedGranule;

/* The granules are followed by their index, a hash table by place. An entry is 1 + the number of a granule. */
typedef struct HtmSharedLines {
    uint32_t *index, index_mask;
    SharedGranule granules[];
} HtmSharedLines;

#define FOR_EACH_SHARED(granule, tx)                                                                               \
    for (SharedGranule *granule = (tx)->shared->granules; (granule) < (tx)->shared->granules + (tx)->shared_count; \
         (granule)++)

static HtmSharedLines *new_shared_lines(void)
{
    size_t most = (htm_settings.read_set + htm_settings.write_set) >> htm_settings.granule_bits;
    size_t entries = (size_t)2 << g_bit_storage(most);
    HtmSharedLines *shared = g_malloc0(sizeof *shared + most * sizeof(SharedGranule) + entries * sizeof(uint32_t));

    shared->index = (uint32_t *)(shared->granules + most);
    shared->index_mask = entries - 1;
    return shared;
}

/* The entry for this place, or the empty one where it would go. */
static uint32_t *probe(HtmSharedLines *shared, uint64_t place)
{
    uint32_t slot = place * 0x9e3779b97f4a7c15 >> 32 & shared->index_mask;

    while (shared->index[slot] && shared->granules[shared->index[slot] - 1].place != place)
        slot = (slot + 1) & shared->index_mask;
    return &shared->index[slot];
}

static SharedGranule *add_address(HtmTransaction *tx, uint64_t address, uint64_t place, uint32_t *entry)
{
    HtmLock *lock = htm_lock_of_place(place);
    HtmLine *line = htm_add_line(tx, address, lock, htm_read_version(lock));

    if (!*entry) {
        tx->shared->granules[tx->shared_count] = (SharedGranule){ .place = place, .line = line, .entry = entry };
        *entry = ++tx->shared_count;
    }
    SharedGranule *granule = &tx->shared->granules[*entry - 1];
    line->displacement = (uintptr_t)granule->line->data - htm_line_address(line);
    return granule;
}

HtmStatus htm_open_shared(HtmThread *thread, uint64_t address, bool to_write)
{
    HtmTransaction *tx = &thread->tx;
    HtmWatch watch = htm_process.host->watch_of(address, to_write);

    if (watch != HTM_IS_WATCHED)
        return watch == HTM_MAY_BE_WATCHED ? HTM_UNWATCHED : HTM_IMP;
    if (!tx->shared)
        tx->shared = new_shared_lines();
    uint64_t place = htm_process.host->shared_place(address) & -htm_granule_size();
    uint32_t *entry = probe(tx->shared, place);
    const HtmLine *known = htm_find_line(tx, address);

    /* The mapping has changed since the line was made. */
    if (!place || (known && (!*entry || known->lock != htm_lock_of_place(place))))
        return HTM_INTERRUPTED;
    /* A second address of a granule counts as a read, so that the lines cannot outgrow their room. */
    if (!known && (!to_write || *entry)) {
        if (tx->reads_left == 0)
            return HTM_SIZE;
        tx->reads_left--;
    }
    SharedGranule *granule = known ? &tx->shared->granules[*entry - 1] : add_address(tx, address, place, entry);
    if (!to_write)
        return 0;
    if (!granule->write_address) {
        htm_add_to_write_set(tx, granule->line);
        granule->write_address = address & -htm_granule_size();
    }
    htm_find_line(tx, address)->write_tag = htm_tag_of(address);
    return 0;
}

void htm_forget_shared_lines(HtmTransaction *tx)
{
    FOR_EACH_SHARED(granule, tx)
    *granule->entry = 0;
    tx->shared_count = 0;
}

bool htm_has_shared_writes(const HtmTransaction *tx)
{
    FOR_EACH_SHARED(granule, tx)
    if (granule->write_address)
        return true;
    return false;
}

void htm_write_back_shared(const HtmTransaction *tx)
{
    const size_t words = htm_granule_size() / sizeof(uint64_t);

    FOR_EACH_SHARED(granule, tx)
    for (size_t i = 0; granule->write_address && i < words; i++)
        if (granule->line->data[i] != granule->line->original[i])
            htm_add_to_journal(granule->place + i * sizeof(uint64_t), granule->line->data[i]);
    htm_seal_journal();
    FOR_EACH_SHARED(granule, tx)
    if (granule->write_address)
        htm_write_line(granule->line, granule->write_address, htm_granule_size());
    htm_empty_journal();
}

void htm_wait_for_shared_locks(const HtmTransaction *tx)
{
    FOR_EACH_SHARED(granule, tx)
    htm_read_version(granule->line->lock);
}
