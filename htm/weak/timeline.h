/* The recent past of memory, for weak.c: a fixed table of blocks, each with its last few stores in order of time. */
#pragma once

#include "htm/pages/marks.h"
#include "htm/weak/weak.h"

enum {
    HTM_BLOCK_SIZE = sizeof(HtmBytes),
    HTM_BLOCK_STORES = 4,
    HTM_BLOCK_BITS = 12, /* Of an index into the table. */
    HTM_KNOWN_PAGE_BITS = 10,
    HTM_STEP = 1 << 16, /* From one store in the present to the next, which leaves room for others between them. */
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
    bool is_copy; /* See open_loads.h. */
} HtmStore;

typedef struct HtmBlock {
    _Alignas(64) uint64_t key; /* Its address; or in shared memory its place, which every mapping has in common. */
    uint32_t generation;
    uint8_t count;
    bool is_contended;   /* More than one thread has come here. */
    bool has_copies;     /* It may have. */
    uint8_t last_thread; /* The low bits of its number. */
    HtmTime base_time;   /* No store that `base` is made of is later, and none of `stores` is earlier. */
    HtmTime read_time;   /* No load of the block is later. */
    HtmBytes base, latest;
    HtmStore stores[HTM_BLOCK_STORES];
} HtmBlock;

#define HTM_FOR_EACH_STORE(store, block) \
    for (HtmStore *store = (block)->stores; (store) < &(block)->stores[(block)->count]; (store)++)

typedef struct HtmTimeline {
    HtmTime now;     /* Nothing is later. */
    HtmTime unseen;  /* No write that went past the model is later, but for those to blocks in the table. */
    HtmTime horizon; /* Nor any such read. So every new store must be. */
    uint32_t generation, store_count;
    HtmConfinement is_confined;
} HtmTimeline;

/* Who else can see a page. */
typedef enum HtmReach {
    HTM_PRIVATE,
    HTM_CONFINED, /* It is shared memory, and may be mapped twice, but only by this process. */
    HTM_EXPOSED,  /* Other processes may read and write it, in real time. */
} HtmReach;

typedef struct HtmPage {
    uint64_t number;
    uint64_t key_bias; /* From an address to its key. */
    uint32_t generation;
    HtmReach reach;
} HtmPage;

extern HtmTimeline htm_timeline;
extern const HtmBytes htm_low_bytes[HTM_BLOCK_SIZE + 1]; /* Masks, by the number of bytes. */
extern HtmBlock htm_blocks[1 << HTM_BLOCK_BITS];
extern HtmPage htm_known_pages[1 << HTM_KNOWN_PAGE_BITS];

/* Returns a new present. */
static inline HtmTime htm_timeline_advance(void)
{
    return htm_timeline.now += HTM_STEP;
}

/* For the serials of two stores. */
static inline bool htm_ran_after(uint32_t serial, uint32_t other_serial)
{
    return (int32_t)(serial - other_serial) > 0;
}

/* Fibonacci hashing, since threads' stacks and arenas lie large powers of two apart. */
static inline size_t htm_hash(uint64_t key, unsigned bits)
{
    return key * 0x9e3779b97f4a7c15 >> (64 - bits);
}

/* The access lies in one block. */
static inline HtmSpan htm_span_of(uint64_t address, unsigned size)
{
    return ((1u << size) - 1) << address % HTM_BLOCK_SIZE;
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

/* The slow parts of htm_page_of() and htm_block_of(). */
void htm_page_renew(HtmPage *page, uint64_t address);
void htm_block_renew(HtmBlock *block, uint64_t key, HtmBytes contents);

/* It lasts until the next call. */
static inline const HtmPage *htm_page_of(uint64_t address)
{
    HtmPage *page = &htm_known_pages[htm_hash(address >> HTM_PAGE_BITS, HTM_KNOWN_PAGE_BITS)];

    if (page->number != address >> HTM_PAGE_BITS || page->generation != htm_timeline.generation)
        htm_page_renew(page, address);
    return page;
}

static inline uint64_t htm_key_of(const HtmPage *page, uint64_t address)
{
    return (address + page->key_bias) & -(uint64_t)HTM_BLOCK_SIZE;
}

/*
 * The entry of the table for a key, which may hold another block. A place has its top bit set, and only its offset in
 * two megabytes is the same in every run.
 */
static inline HtmBlock *htm_block_entry(uint64_t key)
{
    return &htm_blocks[htm_hash(((int64_t)key < 0 ? key % (1 << 21) : key) / HTM_BLOCK_SIZE, HTM_BLOCK_BITS)];
}

static inline bool htm_block_holds(const HtmBlock *block, uint64_t key)
{
    return block->key == key && block->generation == htm_timeline.generation;
}

/* The block should now hold `contents`; if it does not, they were written unseen. It lasts until the next call. */
static inline HtmBlock *htm_block_of(uint64_t key, HtmBytes contents)
{
    HtmBlock *block = htm_block_entry(key);

    if (!htm_block_holds(block, key) || block->latest != contents)
        htm_block_renew(block, key, contents);
    return block;
}

/* Forgets the oldest store if the block is full, which raises its base_time. */
void htm_block_make_room(HtmBlock *block);
/* Puts a store in its place, and returns the next one that overwrites some of it, or NULL. Memory is left alone. */
const HtmStore *htm_block_insert(HtmBlock *block, const HtmStore *store);

/* Takes out a store that another is about to replace. */
void htm_block_remove(HtmBlock *block, HtmStore *store);

/* Forgets every block, and which pages are shared. */
void htm_timeline_forget(void);
