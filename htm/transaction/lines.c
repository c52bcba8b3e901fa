/*
 * Built without vector registers, so that translated code can call it without saving its own.
 *
 * The slots' chains serve small transactions. Whenever they have grown long, their lines go into a hash table, the
 * index, and each chain is cut down to its first line.
 */
#include "htm/transaction/lines.h"

#include "htm/pages/mappings.h"

HtmLine htm_no_line = { .log_step = sizeof(HtmRead) };

/* The source is volatile so that the compiler neither splits a word nor calls memcpy(). */
static ALWAYS_INLINE void copy_granule(uint64_t *to, const volatile uint64_t *from, size_t size)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < size / sizeof *to; i++)
        to[i] = from[i];
}

static uint32_t home_in_index(const HtmTransaction *tx, uint64_t tag)
{
    return tag * 0x9e3779b97f4a7c15 >> 32 & tx->index_mask;
}

/* The entry for this tag, or the empty one where it would go. An entry is 1 + the number of a line. */
static uint32_t *probe_index(const HtmTransaction *tx, uint64_t tag)
{
    uint32_t place = home_in_index(tx, tag);

    while (tx->index[place] && ((HtmLine *)(tx->lines + (tx->index[place] - 1) * tx->line_size))->read_tag != tag)
        place = (place + 1) & tx->index_mask;
    return &tx->index[place];
}

static NEVER_INLINE void cut_chains(HtmTransaction *tx)
{
    for (; tx->indexed_end < tx->lines_end; tx->indexed_end += tx->line_size)
        *probe_index(tx, ((HtmLine *)tx->indexed_end)->read_tag) = 1 + (tx->indexed_end - tx->lines) / tx->line_size;
    for (size_t slot = 0; slot < HTM_SLOTS; slot++)
        if (tx->slots[slot] != &htm_no_line)
            tx->slots[slot]->next_in_slot = &htm_no_line;
    tx->links_left = HTM_LINKS_BETWEEN_CUTS;
}

void htm_clear_index(HtmTransaction *tx)
{
    /* Each entry lies in the run that starts at its home. */
    for (uint8_t *line = tx->lines; line < tx->indexed_end; line += tx->line_size)
        for (uint32_t place = home_in_index(tx, ((HtmLine *)line)->read_tag); tx->index[place];
             place = (place + 1) & tx->index_mask)
            tx->index[place] = 0;
}

static HtmLine *find_in_index(const HtmTransaction *tx, uint64_t tag)
{
    uint32_t entry = *probe_index(tx, tag);
    return entry ? (HtmLine *)(tx->lines + (entry - 1) * tx->line_size) : NULL;
}

HtmLine *htm_find_line(const HtmTransaction *tx, uint64_t address)
{
    HtmLine *line = tx->slots[(address >> htm_settings.granule_bits) % HTM_SLOTS];

    while (line != &htm_no_line && line->read_tag != htm_tag_of(address))
        line = line->next_in_slot;
    return line != &htm_no_line ? line : find_in_index(tx, htm_tag_of(address));
}

/* The line must be complete, and before `lines_end`. */
static ALWAYS_INLINE void link_line(HtmTransaction *tx, HtmLine **slot, HtmLine *line)
{
    line->next_in_slot = *slot;
    *slot = line;
    if (UNLIKELY(--tx->links_left == 0))
        cut_chains(tx);
}

static NEVER_INLINE HtmLine *link_from_index(HtmTransaction *tx, HtmLine **slot, uint64_t tag)
{
    HtmLine *line = find_in_index(tx, tag);

    if (line)
        link_line(tx, slot, line);
    return line;
}

/* Moves the line to the front of its chain, where the client looks. */
static ALWAYS_INLINE HtmLine *find_line(HtmTransaction *tx, HtmLine **slot, uint64_t tag)
{
    for (HtmLine **link = slot; *link != &htm_no_line; link = &(*link)->next_in_slot) {
        HtmLine *line = *link;
        if (line->read_tag == tag) {
            *link = line->next_in_slot;
            line->next_in_slot = *slot;
            return *slot = line;
        }
    }
    return UNLIKELY(tx->indexed_end != tx->lines) ? link_from_index(tx, slot, tag) : NULL;
}

static ALWAYS_INLINE HtmLine *add_line(HtmTransaction *tx, uint64_t address, HtmLock *lock, HtmVersion version,
                                       unsigned granule_bits)
{
    const uint64_t size = UINT64_C(1) << granule_bits;
    HtmLine *line = (HtmLine *)tx->lines_end;

    line->lock = lock;
    line->version = version;
    line->tag_mask = -size;
    line->log_step = 0;
    line->read_tag = address | (size - 1);
    line->write_tag = 0;
    line->displacement = (uintptr_t)line->data - (address & -size);
    line->original = line->data;
    copy_granule(line->data, htm_pointer(address & -size), size);
    tx->lines_end = (uint8_t *)line->data + size;
    link_line(tx, &tx->slots[(address >> granule_bits) % HTM_SLOTS], line);
    return line;
}

static ALWAYS_INLINE void add_to_write_set(HtmTransaction *tx, HtmLine *line, uint64_t size)
{
    line->original = (uint64_t *)tx->originals_end;
    line->next_written = tx->written;
    tx->written = line;
    tx->originals_end += size;
    tx->writes_left--;
    copy_granule(line->original, line->data, size);
}

HtmLine *htm_add_line(HtmTransaction *tx, uint64_t address, HtmLock *lock, HtmVersion version)
{
    return add_line(tx, address, lock, version, htm_settings.granule_bits);
}

void htm_add_to_write_set(HtmTransaction *tx, HtmLine *line)
{
    add_to_write_set(tx, line, htm_granule_size());
}

static ALWAYS_INLINE uint8_t *try_open(HtmThread *thread, uint64_t address, bool to_write, unsigned granule_bits)
{
    HtmTransaction *tx = &thread->tx;
    const uint64_t size = UINT64_C(1) << granule_bits, tag = address | (size - 1);
    HtmLine *line = find_line(tx, &tx->slots[(address >> granule_bits) % HTM_SLOTS], tag);

    if (line && (!to_write || line->write_tag))
        return htm_pointer(address + line->displacement);
    if ((to_write ? tx->writes_left : tx->reads_left) == 0 || !htm_page_is_claimed(thread, address, to_write))
        return NULL;

    if (!line) {
        HtmLock *lock = &htm_locks[htm_lock_index(address >> granule_bits)];
        uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
        if (htm_is_locked(word))
            return NULL;
        line = add_line(tx, address, lock, word, granule_bits);
        tx->reads_left -= !to_write;
    }
    if (to_write) {
        /* The commit would otherwise wait for these one after the other. */
        __builtin_prefetch(line->lock, true);
        __builtin_prefetch(htm_pointer(address), true);
        line->write_tag = tag;
        add_to_write_set(tx, line, size);
    }
    return htm_pointer(address + line->displacement);
}

__attribute__((noinline)) uint8_t *htm_try_open(HtmThread *thread, uint64_t address, bool to_write)
{
    return try_open(thread, address, to_write, htm_settings.granule_bits);
}

static ALWAYS_INLINE uint8_t *open_quickly(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    if (thread->tx.opens_slowly || (address ^ (address + size - 1)) >> htm_settings.granule_bits)
        return NULL;
    if (htm_settings.granule_bits != HTM_USUAL_GRANULE_BITS)
        return htm_try_open(thread, address, to_write);
    return try_open(thread, address, to_write, HTM_USUAL_GRANULE_BITS);
}

uint8_t *htm_open_quickly_to_read(HtmThread *thread, uint64_t address, unsigned size)
{
    return open_quickly(thread, address, size, false);
}

uint8_t *htm_open_quickly_to_write(HtmThread *thread, uint64_t address, unsigned size)
{
    return open_quickly(thread, address, size, true);
}
