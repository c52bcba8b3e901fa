/*
 * The guest's mappings, as a sorted array.
 *
 * Invariant: while its version is even, the entries are sorted, disjoint and not empty, and neighbours that touch
 * differ in their flags. The one writer makes it odd while it edits. Readers take no lock: they read again if it was
 * odd or has changed. The array never moves, so even a reader that sees half an edit stays inside it. Tested by
 * tests/runtime/test_guest_memory.c.
 */
#include "runtime/memory/guest_record.h"

#include <sched.h>
#include <stdatomic.h>
#include <string.h>

enum {
    CAPACITY = 1 << 18, /* Four times the kernel's default limit. Entries cost nothing until they are used. */
    MOST_PIECES = 3,    /* An edit leaves what was before it, itself, and what was after it. */
};

static GuestMapping entries[CAPACITY];
static atomic_size_t count;
atomic_uint guest_record_version;

static size_t first_ending_above(uint64_t address, size_t limit)
{
    size_t low = 0;
    while (low < limit) {
        size_t middle = (low + limit) / 2;
        if (entries[middle].end > address)
            limit = middle;
        else
            low = middle + 1;
    }
    return low;
}

bool guest_memory_next(uint64_t address, GuestMapping *mapping)
{
    for (;;) {
        unsigned before = atomic_load_explicit(&guest_record_version, memory_order_acquire);
        size_t limit = atomic_load_explicit(&count, memory_order_relaxed);
        size_t index = first_ending_above(address, limit);
        *mapping = entries[index];
        atomic_thread_fence(memory_order_acquire);
        if (before % 2 == 0 && atomic_load_explicit(&guest_record_version, memory_order_relaxed) == before)
            return index < limit;
        sched_yield();
    }
}

bool guest_memory_has(uint64_t start, uint64_t length, unsigned flags)
{
    uint64_t end = start + length;
    if (end < start)
        return false;
    for (GuestMapping mapping; start < end; start = mapping.end)
        if (!guest_memory_next(start, &mapping) || mapping.start > start || (mapping.flags & flags) != flags)
            return false;
    return true;
}

bool guest_record_has_room(void)
{
    return count + (size_t)2 * MOST_PIECES < CAPACITY;
}

static size_t append_piece(GuestMapping *pieces, size_t used, GuestMapping piece)
{
    if (piece.start >= piece.end || piece.flags == MAPPING_ABSENT)
        return used;
    if (used > 0 && pieces[used - 1].flags == piece.flags && pieces[used - 1].end == piece.start) {
        pieces[used - 1].end = piece.end;
        return used;
    }
    pieces[used] = piece;
    return used + 1;
}

void guest_record_set(uint64_t start, uint64_t end, unsigned flags)
{
    /* Entries from `first` up to `last` overlap the range or touch it. */
    size_t first = first_ending_above(start ? start - 1 : 0, count), last = first;
    while (last < count && entries[last].start <= end)
        last++;

    GuestMapping pieces[MOST_PIECES];
    size_t used = 0;
    if (first < last)
        used = append_piece(pieces, used, (GuestMapping){ entries[first].start, start, entries[first].flags });
    used = append_piece(pieces, used, (GuestMapping){ start, end, flags });
    if (first < last)
        used = append_piece(pieces, used, (GuestMapping){ end, entries[last - 1].end, entries[last - 1].flags });

    atomic_fetch_add(&guest_record_version, 1);
    memmove(&entries[first + used], &entries[last], (count - last) * sizeof *entries);
    memcpy(&entries[first], pieces, used * sizeof *entries);
    atomic_store_explicit(&count, count - (last - first) + used, memory_order_relaxed);
    atomic_fetch_add(&guest_record_version, 1);
}
