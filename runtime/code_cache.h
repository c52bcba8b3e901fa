/*
 * The translations that all threads share, and the guest code that each was made from. Everything here needs the
 * runtime's lock (see world.h), except where it says otherwise.
 */
#pragma once

#include "frontend/block.h"
#include "tcg-lite/x86/compile.h"

enum {
    CODE_LINE_SIZE = 64,
    CODE_PAGE_SIZE = 4096,
};

typedef struct Incoming {
    X86Link link;
    struct Incoming *next;
} Incoming;

/* One guest address in one mode: the block there, or once that is hot the region that it heads. */
typedef struct Translation {
    struct Translation *next_in_line;
    BlockProfile profile;
    const uint8_t *code;
    X86Entry *entry; /* Made when an indirect jump first needs it. */
    Incoming *incoming;
    uint32_t earlier_runs; /* Before the countdown was last wound up. */
    uint16_t suspensions;  /* Its dependences on pages that may not be executed just now. */
    uint8_t table;
    uint8_t region_size; /* In instructions, as far as this counts; 0 for a block alone. */
    bool is_dead;
} Translation;

/* This needs no lock. */
extern X86Code *code_memory;

_Static_assert((int)CPU_MODE_COUNT <= X86_LOOKUP_TABLES && (int)CPU_FIRST_BRIEF_MODE == X86_FIRST_VISITING_TABLE,
               "a mode's number is that of its lookup table");

bool code_cache_init(size_t size);
/* Forgets everything. No thread may be running guest code. */
void code_cache_flush(void);
/* Whether to flush before it is full, so that a guest which keeps replacing its code does not grow. */
bool code_cache_is_mostly_dead(void);

Translation *code_cache_find(unsigned table, uint64_t address);
/* These return false if memory is full. The first makes the code the translation's, and links it where it can. */
bool code_cache_install(Translation *translation, const X86Compiled *compiled);
bool code_cache_link(uint8_t *site, Translation *target);
/* Lets indirect jumps find it. */
bool code_cache_publish(Translation *translation);

/* The translation dies when one of these lines of the page changes. Returns false if memory is full. */
bool code_cache_depend(Translation *translation, uint64_t page, uint64_t lines);
/*
 * Kills what was made from the range, and returns whether there was any. Nothing leads to a dead translation but
 * predicted returns; its memory waits for the next flush.
 */
bool code_cache_invalidate(uint64_t start, uint64_t length);
/*
 * The same for whole pages that have lost or gained the permission to execute. JITs do both for each function that
 * they add, so translations only sleep in between, and wake if their lines are unchanged.
 */
bool code_cache_suspend(uint64_t start, uint64_t length);
bool code_cache_resume(uint64_t start, uint64_t length);
/* The same for a line that shared memory may show at other addresses too. */
bool code_cache_invalidate_aliases(uint64_t address);

/* The lines of `page` that the bytes from `start` up to `end` touch. */
uint64_t code_lines(uint64_t page, uint64_t start, uint64_t end);
