#include "runtime/memory/file_tails.h"

#include "runtime/memory/guest_record.h"

#include <glib.h>

typedef struct Tail {
    uint64_t start;
    void *hidden; /* In shared memory, a second mapping of what the zeros have replaced. Otherwise NULL. */
} Tail;

static GArray *tails;
static atomic_uint hidden_count;

static size_t size_of(Tail tail)
{
    return guest_page_up(tail.start) - tail.start;
}

static int protection_at(uint64_t address)
{
    GuestMapping mapping;

    guest_memory_next(address, &mapping);
    return host_protection((int)mapping.flags & MAPPING_PROTECTION);
}

static bool is_readable(uint64_t address)
{
    return guest_read(&(char){ 0 }, address, 1);
}

bool file_tail_add(uint64_t start)
{
    Tail tail = { start, NULL };
    void *place = guest_pointer(start);

    if (guest_memory_is_shared(start) && (tail.hidden = mremap(place, 0, size_of(tail), MREMAP_MAYMOVE)) == MAP_FAILED)
        return false;
    if (mmap(place, size_of(tail), protection_at(start), MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != place) {
        if (tail.hidden)
            munmap(tail.hidden, size_of(tail));
        return false;
    }
    if (!tails)
        tails = g_array_new(false, false, sizeof tail);
    g_array_append_val(tails, tail);
    hidden_count += tail.hidden != NULL;
    return true;
}

bool file_tail_add_at_fault(uint64_t address)
{
    uint64_t page = guest_page_down(address), start = page;

    if (!guest_memory_is_mapped(address))
        return false;
    while (start <= address && is_readable(start))
        start += HOST_PAGE_SIZE;
    if (start <= address)
        return start != page && file_tail_add(start);
    /* Another thread may have been first. */
    for (unsigned i = 0; tails && i < tails->len; i++)
        if (address - g_array_index(tails, Tail, i).start < size_of(g_array_index(tails, Tail, i)))
            return true;
    return false;
}

bool file_tails_hide_shared_memory(void)
{
    return hidden_count > 0;
}

/* Drops each tail in the range for which `finish` returns true. */
static void drop_tails(uint64_t start, uint64_t end, bool (*finish)(Tail tail))
{
    for (unsigned i = tails ? tails->len : 0; i-- > 0;) {
        Tail tail = g_array_index(tails, Tail, i);
        if (tail.start >= start && tail.start < end && finish(tail)) {
            g_array_remove_index_fast(tails, i);
            hidden_count -= tail.hidden != NULL;
        }
    }
}

static bool uncover(Tail tail)
{
    size_t size = size_of(tail);

    return tail.hidden && mprotect(tail.hidden, size, protection_at(tail.start)) == 0 &&
           mremap(tail.hidden, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, guest_pointer(tail.start)) != MAP_FAILED;
}

static bool uncover_if_grown(Tail tail)
{
    return tail.hidden && is_readable((uintptr_t)tail.hidden) && uncover(tail);
}

static bool discard(Tail tail)
{
    if (tail.hidden)
        munmap(tail.hidden, size_of(tail));
    return true;
}

void file_tails_refresh(void)
{
    drop_tails(0, UINT64_MAX, uncover_if_grown);
}

void file_tails_remove(uint64_t start, uint64_t end)
{
    drop_tails(start, end, uncover);
}

void file_tails_forget(uint64_t start, uint64_t end)
{
    drop_tails(start, end, discard);
}
