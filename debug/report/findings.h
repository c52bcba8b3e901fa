/* Picks the defects out of the tally. */
#pragma once

#include "debug/report/tally.h"

typedef enum Role {
    ROLE_CULPRIT,
    ROLE_OTHER, /* The other side of the conflict before it. */
    ROLE_START,
} Role;

typedef struct Evidence {
    Role role;
    Party party;
} Evidence;

typedef struct Finding {
    const char *kind, *advice;
    char *message;
    uint64_t count;   /* Of the events that it rests on. */
    GArray *evidence; /* Evidence */
} Finding;

/* Worst first, for g_ptr_array_unref(). */
GPtrArray *find_findings(const GPtrArray *ranked_sites);
