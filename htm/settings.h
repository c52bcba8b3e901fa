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

typedef struct HtmSettings {
    unsigned granule_bits;      /* CTR_EL0.ERG is this minus 2. */
    size_t read_set, write_set; /* In bytes. */
    HtmChance tx_fail, stxr_fail;
    HtmStatus tx_fail_status;
    uint64_t seed;     /* Of the injected failures. */
    bool is_scheduled; /* Then no read is logged, so that a listener cannot change which transactions conflict. */
    void (*on_no_memory)(void); /* For a thread's first transaction. It must not return. */
} HtmSettings;

/* Fixed from the time that the first thread joins, unless only one runs at a time. */
extern HtmSettings htm_settings;

static inline uint64_t htm_granule_size(void)
{
    return UINT64_C(1) << htm_settings.granule_bits;
}

/* The arguments of --granule, --tx-read-set, --tx-write-set, --tx-fail and --stxr-fail. NULL keeps a setting. */
typedef struct HtmOptions {
    char *granule, *read_set, *write_set, *tx_fail, *stxr_fail;
} HtmOptions;

/* Returns NULL, or else changes nothing and returns a one-line message, for g_free(). */
char *htm_configure(const HtmOptions *options);
