/*
 * A few mappings of one kind that ended threads have left for new ones. To make, touch and unmap them anew would be
 * most of a thread's cost, and each unmapping flushes the other threads' address translations too.
 *
 * Invariant: a mapping is in one slot or has one owner, since it moves only by an atomic exchange.
 * Tested by tests/htm/test_spares.c.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

enum {
    HTM_SPARE_SLOTS = 16
};

typedef struct HtmSpares {
    void *_Atomic slots[HTM_SPARE_SLOTS];
} HtmSpares;

/* With whatever its last owner left in it, or NULL. */
static inline void *htm_take_spare(HtmSpares *spares)
{
    void *mapping = NULL;

    for (size_t i = 0; i < HTM_SPARE_SLOTS && !mapping; i++)
        mapping = atomic_exchange(&spares->slots[i], NULL);
    return mapping;
}

/* Returns one for which there is no room, which the caller must unmap, or NULL. It may be given NULL. */
static inline void *htm_leave_spare(HtmSpares *spares, void *mapping)
{
    for (size_t i = 0; i < HTM_SPARE_SLOTS && mapping; i++)
        mapping = atomic_exchange(&spares->slots[i], mapping);
    return mapping;
}
