/* The tally's sites as a programmer counts them: the copies that a compiler makes of one line are one again. */
#pragma once

#include "debug/report/tally.h"

/* Copies of the sites, and of their culprits, both worst first. For g_ptr_array_unref(). */
GPtrArray *rank_sites(void);
/* The one stack that stands for all with the same source lines. */
StackId representative_stack(StackId stack);

/* For sorting: the larger first. */
int compare_counts(uint64_t a, uint64_t b);
int compare_culprits(const void *a, const void *b);
