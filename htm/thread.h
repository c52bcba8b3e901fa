/*
 * One thread's part in transactions and exclusives. The client, which runs the thread, reads and writes some
 * of these fields itself.
 */
#pragma once

#include "htm/locks.h"
#include "htm/weak/views.h"

#include <stdbool.h>

enum {
    HTM_MAX_ACCESS = 16, /* Bytes. No granule is smaller, so an access touches at most two. */
    HTM_MAX_DEPTH = 255,
    HTM_SLOTS = 1024,
    HTM_LOG_BYTES = 4096,
    HTM_MAP_PARTS = 256,
};

/* A transaction's private copy of one granule. Its loads and stores there go to the copy, and never to memory. */
typedef struct HtmLine {
    uint64_t read_tag;     /* The address of the granule's last byte. */
    uint64_t write_tag;    /* The same if it is in the write set, else 0. */
    uint64_t displacement; /* From the granule to `data`. */
    int16_t tag_mask;      /* Minus the granule's size; 0 in htm_no_line. */
    int16_t log_step;      /* 0; the size of an HtmRead in htm_no_line. */
    HtmVersion version;    /* Of the lock, before the copy was made. */
    HtmLock *lock;
    struct HtmLine *next_in_slot, *next_written;
    uint64_t *original; /* What was copied: `data` itself until the first store. */
    _Alignas(HTM_MAX_ACCESS) uint64_t data[];
} HtmLine;

/* An aligned load of up to 8 bytes that went straight to memory. */
typedef struct HtmRead {
    _Alignas(32) uint64_t address;
    uint64_t value;
    uint32_t lock_index;
    HtmVersion version;   /* From before the load, whether or not the lock was held. */
    uint16_t unused_bits; /* Of `value`. */
    uint16_t is_claimed;  /* The client clears this. */
} HtmRead;

/* How a transaction runs. transaction/transaction.h compares the engines. */
typedef enum HtmEngine {
    HTM_NO_ENGINE, /* No transaction is open. */
    HTM_BUFFERED,
    HTM_WORD_LOG,
    HTM_IN_PLACE,
    HTM_ENGINES,
} HtmEngine;

/* The buffered engine's state. */
typedef struct HtmTransaction {
    uint32_t depth;                 /* The client counts nested starts and commits here itself. */
    uint32_t countdown;             /* The client counts this down in loops, and at zero calls htm_poll(). */
    HtmStatus injected;             /* The failure that was drawn for this transaction, */
    uint32_t fuse;                  /* and how many more steps it takes until that strikes. */
    HtmStatus refusal;              /* Why it cannot commit, though it may run on for a while. */
    HtmStatus failure;              /* Why the last call said that the transaction cannot go on. */
    uint64_t failure_address;       /* The granule at fault, or 0. */
    bool failed_to_write;           /* The access there was a store. */
    uint64_t changes_seen;          /* See pages/mappings.h. */
    bool opens_slowly;              /* Each new granule must go through htm_open(). */
    size_t reads_left, writes_left; /* In granules. */

    HtmRead *log_space, *log, *log_end, *log_next; /* See transaction/lines.h. */
    size_t line_size;
    uint8_t *lines, *lines_end;
    uint8_t *originals, *originals_end;
    HtmLine *written;
    uint32_t *index, index_mask; /* See transaction/lines.c. */
    uint32_t links_left;         /* How many more lines may join a chain before all chains are cut. */
    uint8_t *indexed_end;        /* The lines before this are in the index. */

    struct HtmHolder *holders;     /* See transaction/cache.c, */
    uint32_t *ways_used;           /* as for this. */
    struct HtmSharedLines *shared; /* See shared/lines.h. NULL until the thread first needs it. */
    uint32_t shared_count;

    uint64_t straddle_address; /* An access that lies in two lines goes through this buffer. */
    _Alignas(HTM_MAX_ACCESS) uint8_t straddle[HTM_MAX_ACCESS];
    /* Lines by their granule's number, modulo HTM_SLOTS, the latest used first. Each chain ends in htm_no_line. */
    HtmLine *slots[HTM_SLOTS];
} HtmTransaction;

/* The word-log engine logs aligned words. */
typedef struct HtmWordRead {
    uint64_t address, value;
    uint32_t lock_index;
    HtmVersion version; /* From before the load, whether or not the lock was held. */
} HtmWordRead;

typedef struct HtmWordWrite {
    uint64_t address, value, mask;
    uint32_t lock_index;
    HtmVersion version; /* At the store. */
    /* The commit fills these in. */
    bool has_lock; /* Not if an earlier write has taken it. Unused in the first. */
    uint64_t original;
} HtmWordWrite;

/* An entry of the in-place engine's undo log: what a word held before a store. */
typedef struct HtmUndo {
    uint64_t address, word;
} HtmUndo;

/* The state of the two short engines. */
typedef struct HtmShort {
    HtmWordRead *reads, *reads_end;
    HtmWordWrite *writes, *writes_end;
    HtmUndo *undos, *undos_end;
    uint64_t filter; /* A bit for each word in `writes`, by its number modulo 64. */
    int32_t steps_left;
    uint32_t commits;         /* The thread's, in every engine. The count wraps around. */
    uint32_t commits_checked; /* `commits` when the back-off was last updated. */
    uint8_t next_engine;      /* The HtmEngine in which the next transaction starts. */
    uint8_t verdict;          /* The HtmVerdict on the last word-log commit that did not succeed. */
    uint16_t wait;            /* Buffered commits until a short engine may be tried again. */
    uint16_t back_off;        /* The wait after the next futile attempt. */
} HtmShort;

enum {
    HTM_MONITOR_OPEN,
    /* Set in the state of a monitor that watches nothing. The client may put what it likes in the other bits. */
    HTM_MONITOR_UNWATCHED,
};

typedef struct HtmMonitor {
    uint64_t state; /* One of the above, or twice the size of the load that armed it. */
    uint64_t address;
    uint64_t value[2]; /* What that load read. */
    HtmLock *lock;
    HtmVersion version;
    uint64_t changes_seen;
} HtmMonitor;

typedef struct HtmEvents {
    bool local;    /* The event register is set if this is, */
    uint32_t seen; /* or if the count of broadcast events is no longer this. */

    /* A run of waits that look like one loop, getting nowhere. */
    uint32_t streak;
    uint64_t streak_value;
    int64_t streak_start, streak_end; /* In microseconds. */
} HtmEvents;

typedef struct HtmThread {
    HtmMonitor monitor;
    HtmEvents events;
    uint64_t random;
    uint64_t owner; /* The high half of the locks that it holds. */

    uint8_t *guard_map;
    uint64_t filled_parts[HTM_MAP_PARTS / 64]; /* A bit for each part of that map that is up to date. */
    _Atomic uint64_t *claims; /* By the slots of that map; see pages/mappings.h. NULL until the first transaction. */
    atomic_bool uses_marks;   /* See pages/marks.h. */
    atomic_bool in_gate;      /* See pages/mappings.h. */
    uint32_t guarded_accesses;
    struct {
        HtmLock *lock;
        HtmVersion version;
    } held[2];             /* By a store outside a transaction, */
    uint64_t held_address; /* which is this one. */
    unsigned held_size;
    struct HtmThread *next;

    uint8_t engine; /* The HtmEngine of the open transaction. */
    HtmShort shorts;
    HtmTransaction tx;
    HtmViews views;
} HtmThread;

static inline void *htm_pointer(uint64_t address)
{
    return (void *)address; /* NOLINT(performance-no-int-to-ptr): addresses are the host's. */
}

/* Knuth's linear congruential generator. */
static inline uint32_t htm_random(HtmThread *thread)
{
    thread->random = thread->random * 6364136223846793005u + 1442695040888963407u;
    return thread->random >> 32;
}

static inline bool htm_draw(HtmThread *thread, HtmChance chance)
{
    if (!chance)
        return false;
    bool is_drawn = htm_random(thread) < chance;
    return htm_settings.choose_failure ? htm_settings.choose_failure(thread, is_drawn) : is_drawn;
}
