/* The report of --report, in each of its formats. docs/debugging.md describes them. */
#pragma once

#include "debug/report/findings.h"
#include "debug/report/lock_ranking.h"
#include "debug/report/overlap.h"

typedef struct Report {
    const char *program;
    int pid;
    const char *ending; /* "exited with status 0" */
    uint64_t microseconds;
    unsigned cores; /* Of --cores, or 0. */
    Overlap overlap;
    GPtrArray *sites, *locks, *findings, *advice; /* Worst first. */
    Site totals;                                  /* Without culprits. */
} Report;

/* Needs recorder_start(), and that no CPU runs until report_clear(). */
void report_gather(Report *report, const char *program, const char *ending);
void report_clear(Report *report);

/* For g_free(), or NULL if there is nothing to say about how little its threads overlapped. */
char *report_caveat(const Report *report);

/* Each returns a string for g_free(). */
char *report_as_text(const Report *report);
char *report_as_json(const Report *report);
char *report_as_html(const Report *report);
