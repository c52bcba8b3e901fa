/*
 * The translation key. Generated code depends on the guest's instructions and their notes, on the CpuMode, and on a
 * TranslatorConfig, and on nothing else. A configuration never changes once something has been translated with it.
 */
#pragma once

#include "frontend/features.h"
#include "tcg-lite/ir.h"

enum {
    MOST_OBSERVERS = 16
};

typedef struct Observer Observer;

/* What MRS of an ID register gives at EL0. The kernel decides that, since each such read traps to it. */
typedef struct IdRegisters {
    uint64_t readable; /* A bit for each, by its number. The others are undefined instructions. */
    uint64_t values[ID_REGISTER_COUNT];
} IdRegisters;

typedef struct TranslatorConfig {
    CpuModel cpu;
    IdRegisters ids;
    IrHostFeatures host_features;
    uint8_t granule_bits;  /* As in HtmSettings. */
    bool fails_exclusives; /* Store-exclusives may be failed on purpose. */
    bool folds_addresses;  /* As in memory/fold.h. */
    /* Scheduled runs aim their preemptions at the code in this range; see instrument/counting.h. */
    uint64_t focus_start, focus_end;
    const Observer *observers[MOST_OBSERVERS + 1]; /* Up to the first NULL. */
} TranslatorConfig;

/* The default CPU and granule on the least host, with no observer and no readable ID register. */
TranslatorConfig config_default(void);
/* Adds an observer, and fills in its `number` and its `state_offset`. */
void config_add_observer(TranslatorConfig *config, Observer *observer);
/* A configuration as bytes that mean the same in another process. */
typedef struct ConfigDigest {
    uint64_t features, unannounced, midr, segments;
    IdRegisters ids;
    uint64_t host_features, granule_bits, fails_exclusives, folds_addresses, focus_start, focus_end;
    uint64_t observers[MOST_OBSERVERS][3];
} ConfigDigest;

/* Returns false if there is an observer whose code serves its own process only. */
bool config_digest(const TranslatorConfig *config, ConfigDigest *digest);
/* Whether every observer allows short cuts; see Observer.allows_short_cuts. */
bool config_allows_short_cuts(const TranslatorConfig *config);
