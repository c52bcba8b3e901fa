/* Regions: the blocks around a hot one that have been seen to run, translated as one graph with its loops inside. */
#pragma once

#include "frontend/region/block.h"

/* How a block has run so far. */
typedef struct BlockHistory {
    BlockSummary summary;
    uint32_t runs, fallen;
    unsigned region_size; /* In instructions, if a region starts there already. */
} BlockHistory;

typedef struct HistorySource {
    /* Returns false if the block has never run. As with a fetch, the translation then depends on its instructions. */
    bool (*recall)(struct HistorySource *source, uint64_t address, BlockHistory *history);
    /* The block has become part of the region. */
    void (*included)(struct HistorySource *source, uint64_t address);
} HistorySource;

/* Makes t->ir the region that starts with a block that has run. */
void translate_region(Translator *t, HistorySource *history, uint64_t address);

/* The variables in the order of how much compiled code uses them. */
extern const uint8_t cpu_favourite_variables[];
extern const unsigned cpu_favourite_count;
