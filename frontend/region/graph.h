/* The plan of a region: its blocks, their order and their weights. Nothing is translated to make it. */
#pragma once

#include "frontend/region/region.h"

enum {
    NO_NODE = UINT8_MAX,
};

/* The ways out of a block. A call comes back by WAY_NEXT. */
typedef enum Way {
    WAY_TARGET,
    WAY_NEXT,
    WAY_COUNT,
} Way;

typedef struct Arc {
    bool exists;
    bool flags_dead;
    uint8_t node; /* NO_NODE if it leaves the region. */
    float share;  /* Of the block's runs. */
    uint64_t address;
} Arc;

typedef struct Node {
    BlockSummary summary;
    Arc arcs[WAY_COUNT];
    float weight;    /* Runs for each entry to the region. */
    uint8_t entries; /* Arcs that lead here. */
} Node;

typedef struct RegionGraph {
    unsigned count;
    Node nodes[IR_MAX_BLOCKS];
    uint8_t order[IR_MAX_BLOCKS]; /* Likely successors follow their blocks, and each follows one of its sources. */
} RegionGraph;

/* Fills in all but Arc.flags_dead. */
void plan_region(RegionGraph *graph, HistorySource *history, uint64_t address);
