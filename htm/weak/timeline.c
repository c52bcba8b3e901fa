/* Whatever is forgotten here is dated as late as it might have been, which can only add to the ordering. */
#include "htm/weak/timeline.h"

#include "htm/process.h"

#include <glib.h>

#define LOW(bytes) (~(HtmBytes)0 >> 8 * (HTM_BLOCK_SIZE - (bytes)))
#define FOUR_FROM(bytes) LOW(bytes), LOW((bytes) + 1), LOW((bytes) + 2), LOW((bytes) + 3)
const HtmBytes htm_low_bytes[] = { 0, FOUR_FROM(1), FOUR_FROM(5), FOUR_FROM(9), FOUR_FROM(13) };

HtmTimeline htm_timeline;
HtmBlock htm_blocks[1 << HTM_BLOCK_BITS];
HtmPage htm_known_pages[1 << HTM_KNOWN_PAGE_BITS];

void htm_page_renew(HtmPage *page, uint64_t address)
{
    uint64_t place = htm_process.host->shared_place(address);

    *page = (HtmPage){ .number = address >> HTM_PAGE_BITS, .generation = htm_timeline.generation };
    if (!place)
        return;
    page->key_bias = (place | UINT64_C(1) << 63) - address;
    page->reach = htm_timeline.is_confined && htm_timeline.is_confined(address) ? HTM_CONFINED : HTM_EXPOSED;
}

static void restart(HtmBlock *block, HtmBytes contents, HtmTime time)
{
    block->base_time = MAX(time, block->count ? block->stores[block->count - 1].time : block->base_time);
    block->base = block->latest = contents;
    block->count = 0;
}

/* A slot's times carry over to its next block, which may be one that it has held before. */
void htm_block_renew(HtmBlock *block, uint64_t key, HtmBytes contents)
{
    restart(block, contents, htm_block_holds(block, key) ? htm_timeline.now : htm_timeline.unseen);
    if (block->key != key) {
        block->is_contended = false;
        block->last_thread = 0;
    }
    block->key = key;
    block->generation = htm_timeline.generation;
}

void htm_block_make_room(HtmBlock *block)
{
    if (block->count < HTM_BLOCK_STORES)
        return;
    block->base = htm_store_apply(&block->stores[0], block->base);
    block->base_time = block->stores[0].time;
    htm_block_remove(block, &block->stores[0]);
}

void htm_block_remove(HtmBlock *block, HtmStore *store)
{
    for (block->count--; store < &block->stores[block->count]; store++)
        *store = store[1];
}

const HtmStore *htm_block_insert(HtmBlock *block, const HtmStore *store)
{
    const HtmStore *overwriter = NULL;
    unsigned place = block->count++;

    for (; place > 0 && block->stores[place - 1].time > store->time; place--)
        block->stores[place] = block->stores[place - 1];
    block->stores[place] = *store;
    for (const HtmStore *later = &block->stores[place]; later < &block->stores[block->count]; later++) {
        block->latest = htm_store_apply(later, block->latest);
        if (!overwriter && later->time > store->time && later->span & store->span)
            overwriter = later;
    }
    return overwriter;
}

void htm_timeline_forget(void)
{
    htm_timeline.generation++;
    htm_timeline.unseen = htm_timeline.horizon = htm_timeline.now;
}
