/*
 * A thread's open loads. A load closes when its client says that its value has been used, when its thread accesses its
 * bytes again, and when anything is ordered after all earlier loads. Until then no access has had to wait for it, but
 * for its copies: stores of values that depend on it. A copy can be made again until something could have seen it.
 */
#pragma once

#include "htm/weak/timeline.h"

#define HTM_FOR_EACH_OPEN_LOAD(load, views)                                                                \
    for (HtmOpenLoad *load = (views)->open_loads; (load) < &(views)->open_loads[HTM_OPEN_LOADS]; (load)++) \
        if ((views)->open & htm_bit_of(views, load))

static inline HtmLoadSet htm_bit_of(const HtmViews *views, const HtmOpenLoad *load)
{
    return 1U << (load - views->open_loads);
}

/* The copies that the thread could see by accessing these bytes can no longer be made again. */
void htm_fix_copies(const HtmViews *views, HtmBlock *block, HtmSpan span);
/* The slow part of the next. */
void htm_close_at(HtmViews *views, HtmBlock *block, HtmSpan span);

/* The thread is about to access these bytes, which closes its loads of them and fixes the copies that it could see. */
static inline void htm_note_visit(HtmViews *views, HtmBlock *block, HtmSpan span)
{
    block->is_contended |= block->last_thread && block->last_thread != (uint8_t)views->number;
    block->last_thread = views->number;
    if (views->open || block->has_copies)
        htm_close_at(views, block, span);
}

/* If the list is full, another load closes. */
HtmLoadSet htm_open_load(HtmViews *views, const HtmOpenLoad *load);
/* The thread has just made this store, which is no release, to this block. It depends on `sources`. */
void htm_overtake_loads(HtmViews *views, const HtmStore *store, const HtmBlock *block, HtmLoadSet sources);
/* NULL if the copy can no longer be made again. */
HtmStore *htm_find_copy(const HtmCopy *copy);
