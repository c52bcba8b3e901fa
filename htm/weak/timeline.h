/* The recent past of memory, for weak.c: a fixed table of blocks, each with its last few stores in order of time. */
#pragma once

#include "htm/weak/weak.h"

enum {
    HTM_BLOCK_SIZE = sizeof(HtmBytes),
    HTM_BLOCK_STORES = 4,
    HTM_BLOCK_BITS = 12, /* Of an index into the table. */
};

/* A run of a block's bytes, with a bit for each. */
typedef uint16_t HtmSpan;

typedef struct HtmStore {
    HtmBytes value; /* In place, and zero outside the span. */
    HtmTime time;
    HtmTime forwarded; /* Its own thread can read it from this time on. */
    HtmStoreName name;
    /* Threads, by their number modulo 64, that have read the block at this time or later; and the bytes they read. */
    uint64_t passers;
    HtmSpan passed;
    HtmSpan span;
    bool is_release;
} HtmStore;

typedef struct HtmBlock {
    _Alignas(64) uint64_t address;
    uint32_t generation, count;
    HtmTime base_time; /* No store that `base` is made of is later, and none of `stores` is earlier. */
    HtmTime read_time; /* No load of the block is later. */
    HtmBytes base, latest;
    HtmStore stores[HTM_BLOCK_STORES];
} HtmBlock;

#define HTM_FOR_EACH_STORE(store, block) \
    for (HtmStore *store = (block)->stores; (store) < &(block)->stores[(block)->count]; (store)++)

typedef struct HtmTimeline {
    HtmTime now;     /* Nothing is later. */
    HtmTime unseen;  /* No write that went past the model is later, but for those to blocks in the table. */
    HtmTime horizon; /* Nor any such read. So every new store must be. */
    uint32_t generation;
} HtmTimeline;

extern HtmTimeline htm_timeline;
extern const HtmBytes htm_low_bytes[HTM_BLOCK_SIZE + 1]; /* Masks, by the number of bytes. */
extern HtmBlock htm_blocks[1 << HTM_BLOCK_BITS];

/* Fibonacci hashing, since threads' stacks and arenas lie large powers of two apart. */
static inline size_t htm_hash(uint64_t key, unsigned bits)
{
    return key * 0x9e3779b97f4a7c15 >> (64 - bits);
}

/* The bits of a block's value that belong to these bytes. The span is not empty. */
static inline HtmBytes htm_span_mask(HtmSpan span)
{
    return htm_low_bytes[32 - __builtin_clz(span)] ^ htm_low_bytes[__builtin_ctz(span)];
}

static inline HtmBytes htm_store_apply(const HtmStore *store, HtmBytes contents)
{
    return (contents & ~htm_span_mask(store->span)) | store->value;
}

/* With other processes; and so it may be mapped twice, too. */
bool htm_is_shared(uint64_t address);

/* The slow part of the next. */
HtmBlock *htm_block_renew(HtmBlock *block, uint64_t address, HtmBytes contents);

/*
 * The block that holds the address, and should now hold `contents`; if it does not, they were written unseen. It lasts
 * until the next call. Returns NULL for shared memory.
 */
static inline HtmBlock *htm_block_of(uint64_t address, HtmBytes contents)
{
    HtmBlock *block = &htm_blocks[htm_hash(address / HTM_BLOCK_SIZE, HTM_BLOCK_BITS)];

    address &= -(uint64_t)HTM_BLOCK_SIZE;
    if (block->address == address && block->generation == htm_timeline.generation && block->latest == contents)
        return block;
    return htm_block_renew(block, address, contents);
}

/* Forgets the oldest store if the block is full, which raises its base_time. */
void htm_block_make_room(HtmBlock *block);
/* Puts a store in its place, and returns the next one that overwrites some of it, or NULL. Memory is left alone. */
const HtmStore *htm_block_insert(HtmBlock *block, const HtmStore *store);

/* Forgets every block, and which pages are shared. */
void htm_timeline_forget(void);
