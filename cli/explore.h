/* --explore: runs the program once for each of many seeds, in child processes, and shows the first run that fails. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    EXPLORE_DEFAULT_SEEDS = 200,
    EXPLORE_DEFAULT_SECONDS = 60,
};

typedef struct Exploration {
    uint64_t first, last;
    int64_t time_limit; /* In microseconds, or 0. A run keeps it itself, and is killed if it cannot. */
    bool has_default_limit;
    char **arguments, **command; /* tmemu's own argv, and the end of it that is the guest's. */
} Exploration;

/* Takes "", "N" or "FROM..TO". Returns false for anything else. */
bool explore_parse_seeds(Exploration *exploration, const char *text);

/* Like fork(): it returns in each child, with the seed to run. The calling process exits inside. */
uint64_t explore(const Exploration *exploration);
