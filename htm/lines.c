/* Built without vector registers, so that translated code can call it without saving its own. */
#include "htm/lines.h"

#include "htm/mappings.h"

#define ALWAYS_INLINE __attribute__((always_inline)) inline

enum {
    WORDS_PER_STEP = HTM_MAX_ACCESS / sizeof(uint64_t),
    USUAL_GRANULE = 64,
};

HtmLine htm_no_line;

/* The source is volatile so that the compiler neither splits a word nor calls memcpy(). */
static ALWAYS_INLINE void copy_words(uint64_t *to, const volatile uint64_t *from, size_t count)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++)
        to[i] = from[i];
}

static ALWAYS_INLINE void copy_granule(uint64_t *to, const uint64_t *from, size_t size)
{
    if (size == USUAL_GRANULE) {
        copy_words(to, from, USUAL_GRANULE / sizeof *to);
        return;
    }
    for (size_t i = 0; i < size / sizeof *to; i += WORDS_PER_STEP)
        copy_words(to + i, from + i, WORDS_PER_STEP);
}

/* Moves the line to the front of its chain, where the client looks. */
static ALWAYS_INLINE HtmLine *find_line(HtmLine **slot, uint64_t tag)
{
    for (HtmLine **link = slot; *link != &htm_no_line; link = &(*link)->next_in_slot) {
        HtmLine *line = *link;
        if (line->read_tag == tag) {
            *link = line->next_in_slot;
            line->next_in_slot = *slot;
            return *slot = line;
        }
    }
    return NULL;
}

static ALWAYS_INLINE uint8_t *try_open(HtmThread *thread, uint64_t address, bool to_write)
{
    HtmTransaction *tx = &thread->tx;
    const uint64_t size = htm_granule_size(), offset = address & (size - 1), tag = htm_tag_of(address);
    HtmLock *lock = htm_lock_of(address);
    HtmLine **slot = htm_slot_of(tx, address);
    HtmLine *line = find_line(slot, tag);

    if (line && (!to_write || line->write_tag))
        return (uint8_t *)line->data + offset;
    if ((to_write ? tx->writes_left : tx->reads_left) == 0 || !htm_page_is_claimed(thread, address, to_write))
        return NULL;

    if (!line) {
        uint64_t version = atomic_load_explicit(lock, memory_order_acquire);
        if (version & HTM_LOCKED)
            return NULL;
        line = (HtmLine *)tx->lines_end;
        copy_granule(line->data, htm_pointer(address - offset), size);
        line->read_tag = tag;
        line->write_tag = 0;
        line->next_in_slot = *slot;
        line->lock = lock;
        line->version = version;
        line->original = line->data;
        *slot = line;
        tx->lines_end += tx->line_size;
        tx->reads_left -= !to_write;
    }
    if (to_write) {
        line->write_tag = tag;
        line->original = (uint64_t *)tx->originals_end;
        line->next_written = tx->written;
        copy_granule(line->original, line->data, size);
        tx->written = line;
        tx->originals_end += size;
        tx->writes_left--;
    }
    return (uint8_t *)line->data + offset;
}

uint8_t *htm_try_open(HtmThread *thread, uint64_t address, bool to_write)
{
    return try_open(thread, address, to_write);
}

static ALWAYS_INLINE uint8_t *open_quickly(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    if (thread->tx.injected || address + size - 1 > htm_tag_of(address))
        return NULL;
    return try_open(thread, address, to_write);
}

uint8_t *htm_open_quickly_to_read(HtmThread *thread, uint64_t address, unsigned size)
{
    return open_quickly(thread, address, size, false);
}

uint8_t *htm_open_quickly_to_write(HtmThread *thread, uint64_t address, unsigned size)
{
    return open_quickly(thread, address, size, true);
}
