/* What each site's transactions have been seen to do, from a sample of them. Any thread may call these. */
#pragma once

#include "debug/report/failure.h"

/* Of one granule, or one instruction. */
typedef struct Sighting {
    ByteMask read, written;        /* By any transaction. */
    ByteMask committed;            /* Read or written by one that committed, */
    ByteMask always;               /* and by every one of those that used the granule. */
    uint32_t changes, idle_stores; /* Commits that wrote it, by whether that made any difference. */
} Sighting;

void sightings_reset(void);
/* Records all of the attempt's touches, or for lack of room none. `thread` is NULL unless it has committed. */
void sightings_add(const Attempt *attempt, const HtmThread *thread);

/* These give zeros for what has not been seen. NO_STACK stands for all sites, and tells only of commits' writes. */
Sighting sighting_of_data(StackId site, uint64_t address);
Sighting sighting_of_instruction(StackId site, uint64_t pc);
