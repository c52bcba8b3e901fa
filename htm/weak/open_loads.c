#include "htm/weak/open_loads.h"

#include "htm/weak/choices.h"

void htm_close_at(HtmViews *views, HtmBlock *block, HtmSpan span)
{
    HTM_FOR_EACH_OPEN_LOAD (load, views)
        if (load->block == block->key && htm_span_of(load->address, load->size) & span)
            views->open &= ~htm_bit_of(views, load);
    if (block->has_copies)
        htm_fix_copies(views, block, span);
}

void htm_fix_copies(const HtmViews *views, HtmBlock *block, HtmSpan span)
{
    block->has_copies = false;
    HTM_FOR_EACH_STORE (store, block) {
        store->is_copy &= store->name.thread == views->number && !(store->span & span);
        block->has_copies |= store->is_copy;
    }
}

HtmLoadSet htm_open_load(HtmViews *views, const HtmOpenLoad *load)
{
    unsigned index = __builtin_ctz(~(unsigned)views->open);

    if (index == HTM_OPEN_LOADS)
        index = views->evictions++ % HTM_OPEN_LOADS;
    views->open_loads[index] = *load;
    views->open |= 1U << index;
    views->copied &= ~(1U << index);
    return 1U << index;
}

void htm_overtake_loads(HtmViews *views, const HtmStore *store, const HtmBlock *block, HtmLoadSet sources)
{
    bool is_load_contended = false, is_store_contended = htm_guess_contention(block, store->name.pc);

    if (!(views->open & ~sources))
        return;
    HTM_FOR_EACH_OPEN_LOAD (load, views) {
        if (sources & htm_bit_of(views, load))
            continue;
        /* For the report, a store that others look at says more than a later one that they do not. */
        if (is_store_contended || !load->overtaker.thread)
            load->overtaker = store->name;
        is_load_contended |= load->is_contended;
    }
    views->wants_pause |= htm_choose_pause(views, is_load_contended, is_store_contended);
}

/* The horizon passes a store when the kernel or a transaction may have read it. */
HtmStore *htm_find_copy(const HtmCopy *copy)
{
    uint64_t key = copy->address & -(uint64_t)HTM_BLOCK_SIZE;
    HtmBlock *block = htm_block_entry(key);

    if (!htm_block_holds(block, key))
        return NULL;
    HTM_FOR_EACH_STORE (store, block)
        if (store->is_copy && store->name.serial == copy->serial && store->time > htm_timeline.horizon)
            return store;
    return NULL;
}

bool htm_weak_can_copy_again(const HtmCopy *copy)
{
    return htm_find_copy(copy);
}
