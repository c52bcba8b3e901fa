/* The machine that is modelled, and the failures that are injected on purpose. */
#pragma once

#include "htm/status.h"

#include <stdbool.h>
#include <stddef.h>

enum {
    HTM_USUAL_GRANULE_BITS = 6,
    HTM_USUAL_READ_SET = 1 << 20,
};

/* A probability, in units of 2^-32. */
typedef uint64_t HtmChance;

struct HtmThread;

typedef struct HtmSettings {
    unsigned granule_bits;      /* CTR_EL0.ERG is this minus 2. */
    size_t read_set, write_set; /* In bytes. */
    /* These three are for transaction/cache.h. The first needs a scheduled run. */
    bool has_eager_conflicts;
    unsigned ways;                                        /* Of the write set, or 0. */
    bool (*would_fault)(uint64_t address, bool to_write); /* NULL if a page's first touch succeeds. */
    HtmChance tx_fail, stxr_fail;
    HtmStatus tx_fail_status;
    bool (*choose_failure)(struct HtmThread *thread, bool is_drawn); /* If not NULL, it has the last word on each. */
    uint64_t seed;                                                   /* Of the injected failures. */
    bool is_scheduled; /* Then no read is logged, so that a listener cannot change which transactions conflict. */
    void (*on_no_memory)(void); /* For a thread's first transaction. It must not return. */
} HtmSettings;

/* Fixed from the time that the first thread joins, unless only one runs at a time. */
extern HtmSettings htm_settings;

static inline uint64_t htm_granule_size(void)
{
    return UINT64_C(1) << htm_settings.granule_bits;
}

/* Whether each granule must join a transaction's sets through htm_open(). */
static inline bool htm_models_cache(void)
{
    return htm_settings.has_eager_conflicts || htm_settings.ways || htm_settings.would_fault;
}

/* The arguments of the options with such names. NULL keeps a setting. */
typedef struct HtmOptions {
    char *granule, *read_set, *write_set, *tx_fail, *stxr_fail, *ways, *conflicts;
} HtmOptions;

/* Returns NULL, or else changes nothing and returns a one-line message, for g_free(). */
char *htm_configure(const HtmOptions *options);
