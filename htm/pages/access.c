/*
 * Invariant: a write made here happens under the locks of its granules and raises their versions, and a load returns
 * what memory held at a moment when they were free. So neither falls in the middle of a commit.
 * Tested by tests/htm/test_isolation.c, and modelled in tests/model/isolation.pml.
 */
#include "htm/pages/access.h"

#include "htm/shared/table.h"
#include "htm/transaction/cache.h"

#include <glib.h>
#include <string.h>

enum {
    ACCESSES_PER_CHARGE = 1 << 11
};

/* X(type) */
#define ACCESS_TYPES(X) X(uint8_t) X(uint16_t) X(uint32_t) X(uint64_t)

void htm_host_move(void *to, const void *from, unsigned size)
{
    switch (size) {
#define X(type)                         \
    case sizeof(type):                  \
        memcpy(to, from, sizeof(type)); \
        break;
        ACCESS_TYPES(X)
#undef X
    default:
        memcpy(to, from, HTM_MAX_ACCESS);
    }
}

static void count_access(HtmThread *thread, uint64_t address)
{
    if (UNLIKELY(!htm_is_filled(thread, htm_map_slot(address))))
        htm_fill_map(thread, address);
    if (!htm_is_pinned(address, HTM_MARK_TO_READ) && ++thread->guarded_accesses % ACCESSES_PER_CHARGE == 0)
        htm_charge_guards(ACCESSES_PER_CHARGE);
}

static HtmLock *lock_of_last_byte(HtmLock *first, uint64_t address, unsigned size)
{
    uint64_t last = address + size - 1;
    return (address ^ last) >> htm_settings.granule_bits ? htm_lock_for(last) : first;
}

void htm_load(HtmThread *thread, uint64_t address, unsigned size, void *to)
{
    HtmLock *first = htm_lock_for(address), *last = lock_of_last_byte(first, address, size);
    HtmVersion first_version, last_version;

    count_access(thread, address);
    htm_cache_note_access(thread, address, size, false);
    do {
        first_version = htm_read_version(first);
        last_version = htm_read_version(last);
        htm_host_move(to, htm_pointer(address), size);
        atomic_thread_fence(memory_order_acquire);
    } while (*first != first_version || *last != last_version);
}

/* Waits until the lock is free, raises its version by `step` and gives it to `owner`. Returns the old version. */
static HtmVersion update_lock(HtmLock *lock, HtmVersion step, uint64_t owner)
{
    uint64_t version;
    do
        version = htm_read_version(lock);
    while (!atomic_compare_exchange_weak(lock, &version, (HtmVersion)(version + step) | owner));
    return version;
}

static void hold(HtmThread *thread, unsigned index, HtmLock *lock)
{
    thread->held[index].lock = lock; /* First, for htm_recover(). */
    thread->held[index].version = update_lock(lock, 0, htm_owner_at(thread, lock));
}

void htm_begin_write(HtmThread *thread, uint64_t address, unsigned size)
{
    HtmLock *first = htm_lock_for(address), *last = lock_of_last_byte(first, address, size);
    count_access(thread, address);
    htm_cache_note_access(thread, address, size, true);
    thread->held_address = address;
    thread->held_size = size;
    hold(thread, 0, MIN(first, last));
    if (first != last)
        hold(thread, 1, MAX(first, last));
    atomic_signal_fence(memory_order_seq_cst); /* A fault's handler must find `held` up to date. */
}

void htm_end_write(HtmThread *thread, bool wrote)
{
    HtmMonitor *monitor = &thread->monitor;
    atomic_signal_fence(memory_order_seq_cst);
    if (wrote)
        HTM_NOTIFY(wrote, thread, thread->held_address, thread->held_size);
    for (unsigned i = 0; i < G_N_ELEMENTS(thread->held) && thread->held[i].lock; i++) {
        HtmVersion old = thread->held[i].version, version = old + wrote;
        /* Whether a thread's own store clears its monitor should not depend on who else has marked the page. */
        if (monitor->version == old && thread->held[i].lock == monitor->lock)
            monitor->version = version;
        atomic_store_explicit(thread->held[i].lock, version, memory_order_release);
        thread->held[i].lock = NULL;
    }
}

void htm_store(HtmThread *thread, uint64_t address, unsigned size, const void *from)
{
    htm_begin_write(thread, address, size);
    htm_host_move(htm_pointer(address), from, size);
    htm_end_write(thread, true);
}

static bool compare_swap_pair(void *place, uint64_t expected[2], const uint64_t desired[2])
{
    bool swapped;
    __asm__ volatile("lock cmpxchg16b %1"
                     : "=@ccz"(swapped), "+m"(*(uint64_t(*)[2])place), "+a"(expected[0]), "+d"(expected[1])
                     : "b"(desired[0]), "c"(desired[1])
                     : "memory");
    return swapped;
}

bool htm_host_compare_swap(void *place, unsigned size, void *expected, const void *desired)
{
    switch (size) {
#define X(type)                                                                                               \
    case sizeof(type): {                                                                                      \
        type old, new;                                                                                        \
        memcpy(&old, expected, sizeof old);                                                                   \
        memcpy(&new, desired, sizeof new);                                                                    \
        bool swapped =                                                                                        \
            __atomic_compare_exchange_n((type *)place, &old, new, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST); \
        memcpy(expected, &old, sizeof old);                                                                   \
        return swapped;                                                                                       \
    }
        ACCESS_TYPES(X)
#undef X
    default:
        return compare_swap_pair(place, expected, desired);
    }
}

bool htm_compare_swap(HtmThread *thread, uint64_t address, unsigned size, void *expected, const void *desired)
{
    htm_begin_write(thread, address, size);
    bool swapped = htm_host_compare_swap(htm_pointer(address), size, expected, desired);
    htm_end_write(thread, swapped);
    return swapped;
}

void htm_note_write(uint64_t address, uint64_t length)
{
    /* Whoever marks a page too late to be seen here still finds a changed value when it checks. */
    if (!htm_any_marks() || (htm_is_alone() && !htm_any_pins()))
        return;
    for (uint64_t end = address + length; address < end;) {
        uint64_t step = HTM_PAGE_SIZE;
        if (htm_is_marked(address)) {
            step = htm_granule_size();
            unsigned size = MIN(end, (address & -step) + step) - address;
            htm_cache_note_access(NULL, address, size, true);
            HTM_NOTIFY(wrote, NULL, address, size);
            update_lock(htm_lock_for(address), 1, 0);
        }
        address = (address & -step) + step;
    }
}
