/* Whatever is forgotten here is dated as late as it might have been, which can only add to the ordering. */
#include "htm/weak/timeline.h"

#include "htm/pages/marks.h"
#include "htm/process.h"

#include <glib.h>

enum {
    PAGE_BITS = 10,
};

typedef struct KnownPage {
    uint64_t number;
    uint32_t generation;
    bool is_shared;
} KnownPage;

#define LOW(bytes) (~(HtmBytes)0 >> 8 * (HTM_BLOCK_SIZE - (bytes)))
#define FOUR_FROM(bytes) LOW(bytes), LOW((bytes) + 1), LOW((bytes) + 2), LOW((bytes) + 3)
const HtmBytes htm_low_bytes[] = { 0, FOUR_FROM(1), FOUR_FROM(5), FOUR_FROM(9), FOUR_FROM(13) };

HtmTimeline htm_timeline;
HtmBlock htm_blocks[1 << HTM_BLOCK_BITS];

static KnownPage pages[1 << PAGE_BITS];

bool htm_is_shared(uint64_t address)
{
    uint64_t number = address >> HTM_PAGE_BITS;
    KnownPage *page = &pages[htm_hash(number, PAGE_BITS)];

    if (page->number != number || page->generation != htm_timeline.generation)
        *page = (KnownPage){ number, htm_timeline.generation, htm_process.host->shared_place(address) != 0 };
    return page->is_shared;
}

static void restart(HtmBlock *block, HtmBytes contents, HtmTime time)
{
    block->base_time = MAX(time, block->count ? block->stores[block->count - 1].time : block->base_time);
    block->base = block->latest = contents;
    block->count = 0;
}

/* A slot's times carry over to its next block, which may be one that it has held before. */
HtmBlock *htm_block_renew(HtmBlock *block, uint64_t address, HtmBytes contents)
{
    if (block->address != address || block->generation != htm_timeline.generation) {
        if (htm_is_shared(address))
            return NULL;
        block->address = address;
        block->generation = htm_timeline.generation;
        restart(block, contents, htm_timeline.unseen);
    } else {
        restart(block, contents, htm_timeline.now);
    }
    return block;
}

void htm_block_make_room(HtmBlock *block)
{
    if (block->count < HTM_BLOCK_STORES)
        return;
    block->base = htm_store_apply(&block->stores[0], block->base);
    block->base_time = block->stores[0].time;
    block->count--;
    for (unsigned i = 0; i < HTM_BLOCK_STORES - 1; i++)
        block->stores[i] = block->stores[i + 1];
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
