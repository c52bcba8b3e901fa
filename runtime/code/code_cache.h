/*
 * The translations that all threads share, and the guest code that each was made from. Everything here needs the
 * runtime's lock (see world.h), except where it says otherwise.
 */
#pragma once

#include "frontend/region/block.h"
#include "tcg-lite/x86/compile.h"

enum {
    CODE_LINE_SIZE = 64,
    CODE_PAGE_SIZE = 4096,
    RECENT_PAGES = 1024,
    NO_TABLE = X86_LOOKUP_TABLES,
};

typedef struct Incoming {
    X86Link link;
    struct Incoming *next;
} Incoming;

/* One guest address in one mode: the block there, or once that is hot the region that it heads. */
typedef struct Translation {
    struct Translation *next_in_line;
    BlockSummary summary;
    BlockCounts *counts; /* Its own, or those in the image that it came from. */
    BlockCounts own_counts;
    const uint8_t *code;
    X86Entry *entry; /* Made when an indirect jump first needs it. */
    Incoming *incoming;
    uint32_t runs_at_zero; /* How often the block will have run when its countdown ends. */
    uint16_t suspensions;  /* Its dependences on pages that may not be executed just now. */
    uint8_t table;
    uint8_t region_size; /* In instructions, as far as this counts; 0 for a block alone. */
    bool is_dead;
} Translation;

static inline uint32_t translation_runs(const Translation *translation)
{
    int32_t countdown = translation->counts->countdown;
    return translation->runs_at_zero - MAX(countdown, 0);
}

/* The block is hot after so many more runs. */
static inline void translation_set_countdown(Translation *translation, uint32_t runs)
{
    translation->runs_at_zero = translation_runs(translation) + runs;
    translation->counts->countdown = (int32_t)runs;
}

typedef struct CodeCache {
    X86Code *memory;                        /* Reading this needs no lock. */
    _Atomic uint8_t tables[CPU_MODE_COUNT]; /* By a mode's number: 1 + its lookup table, or 0 before its first use. */
    GHashTable *pages;                      /* By their number. */
    GHashTable *aliases;                    /* The first page that shows each page of shared memory. */
    Incoming *spare_links;
    size_t live_count, dead_count;
    uint64_t change_count;   /* Rises whenever what was translated from some code may have become wrong. */
    atomic_uint flush_count; /* Reading this needs no lock. */
    struct CodePage *recent_pages[RECENT_PAGES];
} CodeCache;

bool code_cache_init(CodeCache *cache, size_t size, IrHostFeatures host);

/* The lookup table of a mode, or NO_TABLE if that has not been used yet. This needs no lock. */
static inline unsigned code_cache_known_table(const CodeCache *cache, CpuMode mode)
{
    unsigned number = atomic_load_explicit(&cache->tables[cpu_mode_number(mode)], memory_order_relaxed);
    return number ? number - 1 : NO_TABLE;
}

/* The same, but a mode gets a table at its first use, and keeps that for good. */
unsigned code_cache_table(CodeCache *cache, CpuMode mode);

/* Forgets everything. No thread may be running guest code. */
void code_cache_flush(CodeCache *cache);
/* Whether to flush before it is full, so that a guest which keeps replacing its code does not grow. */
bool code_cache_is_mostly_dead(CodeCache *cache);

Translation *code_cache_find(CodeCache *cache, unsigned table, uint64_t address);
/* These return false if memory is full. The first makes the code the translation's, and links it where it can. */
bool code_cache_install(CodeCache *cache, Translation *translation, const X86Compiled *compiled);
bool code_cache_link(CodeCache *cache, uint8_t *jump, Translation *target);
/* Lets indirect jumps find it. */
bool code_cache_publish(CodeCache *cache, Translation *translation);

/* The translation dies when one of these lines of the page changes. Returns false if memory is full. */
bool code_cache_depend(CodeCache *cache, Translation *translation, uint64_t page, uint64_t lines);
/*
 * Kills what was made from the range, and returns whether there was any. Nothing leads to a dead translation but
 * predicted returns; its memory waits for the next flush.
 */
bool code_cache_invalidate(CodeCache *cache, uint64_t start, uint64_t length);
/*
 * The same for whole pages that have lost or gained the permission to execute. JITs do both for each function that
 * they add, so translations only sleep in between, and wake if their lines are unchanged.
 */
bool code_cache_suspend(CodeCache *cache, uint64_t start, uint64_t length);
bool code_cache_resume(CodeCache *cache, uint64_t start, uint64_t length);
/* Kills what was made from a line of shared memory, at any address. See guest_memory_shared_place(). */
bool code_cache_invalidate_aliases(CodeCache *cache, uint64_t place);

/* The lines of `page` that the bytes from `start` up to `end` touch. */
uint64_t code_lines(uint64_t page, uint64_t start, uint64_t end);
