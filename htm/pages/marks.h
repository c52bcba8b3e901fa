/* Page marks, which tell each thread where its plain accesses must respect the locks. */
#pragma once

#include "htm/process.h"

enum {
    HTM_PAGE_BITS = 12,
    HTM_PAGE_SIZE = 1 << HTM_PAGE_BITS,
    HTM_MAP_SIZE = 1 << 20,
    /* Once a few pages of an aligned group are marked, the rest are likely to follow, and share one handshake. */
    HTM_GROUP_PAGES = 32,
    HTM_CROWDED_PAGES = 6,
};

/*
 * The bits of a guard map's bytes. A plain access tests the byte for its first address, and if its bit is set there,
 * goes through access.h.
 */
enum {
    HTM_GUARD_LOADS = 1,
    HTM_GUARD_STORES = 2,
    /* A mark is named for the guards that it sets in other threads. Its holder's map has it, shifted by this. */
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
static inline void htm_use_marks(HtmThread *thread)
{
    atomic_store_explicit(&thread->uses_marks, true, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst); /* The sweeper's handshake supplies the barrier. */
    if (htm_is_paused())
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

bool htm_any_marks(void);
bool htm_is_marked(uint64_t address);
/* Says that guards have sent the caller the slow way this many more times. Now and then that sweeps the marks. */
void htm_charge_guards(unsigned accesses);

/* These need htm_process.lock. The first returns whether it may have marked others of the page's group too. */
bool htm_mark(HtmThread *thread, uint64_t address, unsigned mark);
/* Every thread's, on these pages. Returns whether any of them is marked. */
bool htm_drop_claims(uint64_t start, uint64_t end);
void htm_inherit_guards(HtmThread *thread);
void htm_release_marks(HtmThread *thread);
/* Of a thread that has released its marks, and is no longer among the others. */
void htm_clear_map(HtmThread *thread);
