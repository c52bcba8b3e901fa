/* --explore: runs the program once for each of many seeds, in child processes, and shows the runs that fail. */
#pragma once

#include "runtime/schedule/journal.h"

enum {
    EXPLORE_DEFAULT_SEEDS = 200,
    EXPLORE_DEFAULT_SECONDS = 60,
    EXPLORE_MOST_JOBS = 1024,
};

typedef struct Exploration {
    uint64_t first, last;
    unsigned jobs;      /* 0 for one on each core. */
    int64_t time_limit; /* In microseconds, or 0. A run keeps it itself, and is killed if it cannot. */
    bool has_default_limit;
    bool keeps_going, wants_same_output;
    bool uses_plans;             /* Not with --cores, whose runs take none. */
    char **arguments, **command; /* tmemu's own argv, and the end of it that is the guest's. */
} Exploration;

/* What one run is to do. */
typedef struct Assignment {
    char *schedule;     /* The value of --schedule. */
    Journal *journal;   /* May be NULL. */
    char *journal_path; /* For journal_attach(). */
} Assignment;

/* Takes "", "N" or "FROM..TO". Returns false for anything else. */
bool explore_parse_seeds(Exploration *exploration, const char *text);

/* Like fork(): it returns in each child. The calling process exits inside. */
Assignment explore(const Exploration *exploration);
