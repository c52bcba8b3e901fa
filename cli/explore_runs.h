/* The processes of an exploration. */
#pragma once

#include "cli/explore.h"

#include <sys/types.h>

typedef enum RunStream {
    RUN_OUTPUT,
    RUN_ERRORS,
    RUN_STREAMS,
} RunStream;

typedef struct Run {
    uint64_t seed;
    GArray *plan;
    Journal *journal; /* May be NULL. */
    int64_t patience; /* In microseconds, or 0: it is killed after so long. */

    pid_t pid; /* 0 once it has ended. */
    int status;
    int64_t start, duration;
    bool had_company; /* Another run went on at the same time. */
    int streams[RUN_STREAMS], journal_fd;
} Run;

/* Calls drive(), which must exit. Each run that it starts returns from here, in its own process. */
Assignment runs_drive(const Exploration *exploration, void (*drive)(void));

/* Takes over the plan, which may be NULL. */
Run *run_new(uint64_t seed, GArray *plan);
void run_add_journal(Run *run, JournalPurpose purpose);
void run_start(Run *run);
/* Waits for every other run to end, then starts this one and waits for it. */
void run_alone(Run *run);
/* Returns when a run has ended, and otherwise ten times a second. */
void runs_wait(void);
unsigned runs_count_living(void);

/* At most the last megabyte. `skipped` may be NULL. */
GString *run_read(const Run *run, RunStream stream, off_t *skipped);
/* Frees what it has written, once that is of no more use. */
void run_close_streams(Run *run);
void run_free(Run *run);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Run, run_free)

/* Replaces the line that a terminal shows; with NULL, removes it. */
void runs_show_progress(const char *text);
/* Kills all that is left. */
void runs_finish(void);
