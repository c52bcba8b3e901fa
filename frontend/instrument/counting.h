/*
 * The observer that counts instructions, for a scheduled run. The count is exact wherever translated code stops, so it
 * does not depend on how the code was cut into blocks, nor on how often it stopped.
 */
#pragma once

#include "frontend/instrument/observer.h"

enum {
    /* No block is this long. A CPU with no more budget than this must run in COUNT_INSTRUCTIONS. */
    COUNT_CLOSE_RANGE = 256,
};

/*
 * Instructions before which a switch of threads is likely to matter. Accesses to the stack are none of them. The last
 * two kinds count only in the focus that the TranslatorConfig gives.
 */
typedef enum PointKind {
    POINT_CALL, /* SVC */
    POINT_SYNC,
    POINT_UPDATE, /* A store to what has just been loaded. */
    POINT_STEP,   /* Any of those, any other access, or a call. Only in COUNT_INSTRUCTIONS. */
    POINT_KINDS,
} PointKind;

/* The observer's state in each CPU. */
typedef struct CpuCount {
    int64_t budget;         /* In instructions. Code leaves with CPU_EXIT_BUDGET rather than overdraw it. */
    uint64_t clock_at_zero; /* What the counter reads once the budget is spent. */
    uint32_t charged_until;
    uint32_t points[POINT_KINDS]; /* Countdowns. Code leaves with CPU_EXIT_POINT at a point whose own is zero. */
    /* At the latest atomic or exclusive access, for helpers that cannot see registers. */
    uint64_t atomic_pc, atomic_lr;
    /* System calls, and reads of the counter, since the client last cleared these. */
    uint32_t calls;
    bool has_read_clock;
} CpuCount;

/* For modes whose `counting` is not COUNT_NOTHING. */
Observer counting_observer(void);

bool count_is_in_focus(const Translator *t);
/* Whether another thread is likely to see the access. This only guides the search, so it need not be exact. */
bool count_is_shared_access(uint32_t word, unsigned traits);

/* Gives back what was charged for the instructions from `pc` on. A transaction that has lost its pc keeps the charge.
 */
void count_refund(CpuCount *count, uint64_t pc, bool knows_pc);
/* Sets the countdowns so far off that they will not be reached. */
void count_clear_points(CpuCount *count);
