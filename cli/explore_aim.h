/*
 * Learns from some runs which points conflict, and aims later ones at those. Runs are numbered from 0. A plan depends
 * only on runs with far lower numbers, so it is the same however many go at once.
 */
#pragma once

#include "runtime/schedule/journal.h"

/* Whether this run is to keep a journal of JOURNAL_CONFLICTS. */
bool aim_learns_from(uint64_t number);
/* In the order of the numbers. */
void aim_learn(uint64_t number, const Journal *journal);

/* How many runs must have ended, and been learnt from, before this one's plan is made. */
uint64_t aim_runs_needed(uint64_t number);
/* NULL for a run that is left to its seed. */
GArray *aim_plan(uint64_t number, uint64_t seed);
