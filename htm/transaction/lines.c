/* Built without vector registers, so that translated code can call it without saving its own. */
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

static ALWAYS_INLINE uint8_t *try_open(HtmThread *thread, uint64_t address, bool to_write, unsigned granule_bits)
{
    HtmTransaction *tx = &thread->tx;
    const uint64_t size = UINT64_C(1) << granule_bits, tag = address | (size - 1);
    HtmLine **slot = &tx->slots[(address >> granule_bits) % HTM_SLOTS];
    HtmLine *line = find_line(slot, tag);

    if (line && (!to_write || line->write_tag))
        return htm_pointer(address + line->displacement);
    if ((to_write ? tx->writes_left : tx->reads_left) == 0 || !htm_page_is_claimed(thread, address, to_write))
        return NULL;

    if (!line) {
        HtmLock *lock = &htm_locks[htm_lock_index(address >> granule_bits)];
        uint64_t word = atomic_load_explicit(lock, memory_order_acquire);
        if (htm_is_locked(word))
            return NULL;
        line = (HtmLine *)tx->lines_end;
        line->lock = lock;
        line->version = word;
        line->tag_mask = -size;
        line->log_step = 0;
        line->read_tag = tag;
        line->write_tag = 0;
        line->displacement = (uintptr_t)line->data - (address & -size);
        line->next_in_slot = *slot;
        line->original = line->data;
        copy_granule(line->data, htm_pointer(address & -size), size);
        *slot = line;
        tx->lines_end = (uint8_t *)line->data + size;
        tx->reads_left -= !to_write;
    }
    if (to_write) {
        /* The commit would otherwise wait for these one after the other. */
        __builtin_prefetch(line->lock, true);
        __builtin_prefetch(htm_pointer(address), true);
        line->write_tag = tag;
        line->original = (uint64_t *)tx->originals_end;
        line->next_written = tx->written;
        tx->written = line;
        tx->originals_end += size;
        tx->writes_left--;
        copy_granule(line->original, line->data, size);
    }
    return htm_pointer(address + line->displacement);
}

__attribute__((noinline)) uint8_t *htm_try_open(HtmThread *thread, uint64_t address, bool to_write)
{
    return try_open(thread, address, to_write, htm_settings.granule_bits);
}

static ALWAYS_INLINE uint8_t *open_quickly(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    if (thread->tx.injected || (address ^ (address + size - 1)) >> htm_settings.granule_bits)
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
