/* Page marks, which tell each thread where its plain accesses must respect the locks. */
#pragma once

#include "htm/process.h"

enum {
    HTM_PAGE_BITS = 12,
    HTM_PAGE_SIZE = 1 << HTM_PAGE_BITS,
    HTM_MAP_SIZE = 1 << 20,
    HTM_PART_SIZE = HTM_MAP_SIZE / HTM_MAP_PARTS,
    /* Once a few pages of an aligned group are marked, the rest are likely to follow, and share one handshake. */
    HTM_GROUP_PAGES = 32,
    HTM_CROWDED_PAGES = 6,
};

/*
 * The bits of a guard map's bytes. A plain access tests the byte for its first address, and unless its bit is set
 * there, goes through access.h. So zeros guard everything, and a part of the map is filled in only when its thread
 * first needs it.
 */
enum {
    HTM_GUARD_LOADS = 1,
    HTM_GUARD_STORES = 2,
    /* A mark is named for the bits that it clears in other threads. Its holder's map has it, shifted by this. */
    HTM_OWN_SHIFT = 2,
    HTM_MARK_TO_READ = HTM_GUARD_STORES,
    HTM_MARK_TO_WRITE = HTM_GUARD_STORES | HTM_GUARD_LOADS,
};

/* Pages that are 4 GiB apart share a slot, and so their marks. */
static inline uint32_t htm_map_slot(uint64_t address)
{
    return (address >> HTM_PAGE_BITS) % HTM_MAP_SIZE;
}

/* A thread's marks stay while it says that it uses them, or is in the gate. At other times they may be swept away. */
static inline bool htm_try_to_use_marks(HtmThread *thread)
{
    atomic_store_explicit(&thread->uses_marks, true, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst); /* The sweeper's handshake supplies the barrier. */
    return !htm_is_paused();
}

static inline void htm_use_marks(HtmThread *thread)
{
    if (!htm_try_to_use_marks(thread))
        htm_wait_for_resume();
}

static inline void htm_stop_using_marks(HtmThread *thread)
{
    atomic_store_explicit(&thread->uses_marks, false, memory_order_release);
}

static inline bool htm_has_mark(const HtmThread *thread, uint64_t address, unsigned mark)
{
    return (__atomic_load_n(&thread->guard_map[htm_map_slot(address)], __ATOMIC_RELAXED) >> HTM_OWN_SHIFT & mark) ==
           mark;
}

static inline bool htm_is_filled(const HtmThread *thread, uint32_t slot)
{
    return thread->filled_parts[slot / HTM_PART_SIZE / 64] >> slot / HTM_PART_SIZE % 64 & 1;
}

/* For the thread itself: brings the address's part of its map up to date, and has it kept so. */
void htm_fill_map(HtmThread *thread, uint64_t address);
bool htm_any_marks(void);
bool htm_is_marked(uint64_t address);
/* Says that guards have sent the caller the slow way this many more times. Now and then that sweeps the marks. */
void htm_charge_guards(unsigned accesses);

/*
 * A pin is a mark that the whole process tree holds, on a shared page: it guards every thread, and is never swept. Pins
 * change only while no thread runs.
 */
extern uint8_t htm_pins[HTM_MAP_SIZE];
extern unsigned htm_pin_count;

void htm_pin(uint64_t start, uint64_t end, unsigned mark);
void htm_unpin_all(void);

static inline bool htm_any_pins(void)
{
    return UNLIKELY(htm_pin_count);
}

static inline bool htm_is_pinned(uint64_t address, unsigned mark)
{
    return htm_any_pins() && (htm_pins[htm_map_slot(address)] & mark) == mark;
}

/* These need htm_process.lock. The first returns whether it may have marked others of the page's group too. */
bool htm_mark(HtmThread *thread, uint64_t address, unsigned mark);
/* Every thread's, on these pages. Returns whether any of them is marked. */
bool htm_drop_claims(uint64_t start, uint64_t end);
void htm_release_marks(HtmThread *thread);
/* Of a thread that has released its marks, and is no longer among the others. */
void htm_clear_map(HtmThread *thread);
