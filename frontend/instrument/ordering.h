/*
 * The observer that keeps cores in the order of their clocks, for --cores. An instruction that another core could
 * notice leaves with CPU_EXIT_POINT if its own clock is past the horizon: the earliest clock of the others.
 */
#pragma once

#include "frontend/instrument/counting.h"

enum {
    ORDER_TAGS = UINT16_MAX - 1 /* A CPU's tag is from 1 up to, but not including, this. */
};

/* The observer's state in each CPU. */
typedef struct CpuOrder {
    uint64_t horizon;
    uint64_t time; /* Of the latest instruction that was compared with the horizon. */
    uint16_t tag;  /* 0 for a CPU that never waits. */
} CpuOrder;

/* It starts as zeros. */
typedef struct Orderer {
    Observer observer;
    const Observer *counter;
    bool is_alive[ORDER_TAGS];      /* The client keeps this. What a dead CPU had to itself goes to the next comer. */
    uint16_t users[HTM_LOCK_COUNT]; /* Who has used each granule, by the index of its lock. */
} Orderer;

void orderer_init(Orderer *orderer, const Observer *counter);
