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

/* Both hold Findings. Advice is shaped like a defect, but is none. */
typedef struct Findings {
    GPtrArray *defects, *advice;
} Findings;

/* Each list is worst first, and for g_ptr_array_unref(). */
Findings find_findings(const GPtrArray *ranked_sites);

/* ---- For the files that find them ---- */

enum {
    MOST_EXAMPLES = 3,
    /* Fewer may be accidents, such as the system call of a first malloc(). */
    LEAST_FAILURES = 5,
    /* What is this many times rarer than its harmless like is taken for noise. */
    NOISE_RATIO = 4,
};

/* Takes over the message. */
Finding *add_finding(GPtrArray *findings, const char *kind, uint64_t count, char *message, const char *advice);
void add_evidence(Finding *finding, Role role, const Party *party);
/* The TSTART of the party's transaction, if it is in one. */
void add_start(Finding *finding, const Party *inside);

/* In contention.c: false sharing and hot words. */
void find_contention(Findings *findings, const GPtrArray *sites);
/* In lock_findings.c. */
void find_lock_defects(Findings *findings);
