/* When the report of --report is written, and where to. */
#pragma once

#include <stdbool.h>

typedef struct ReportOptions {
    const char *program;
    const char *path; /* Absolute; empty for standard error; NULL for that too, but only if there is a finding. */
    bool may_replace; /* The file's contents are not another process's report. */
    bool fails_on_finding;
    const char *inherited_state; /* NULL unless the guest has executed this program. */
} ReportOptions;

/*
 * Starts recording, and registers the tool that writes the report. Returns NULL, or a one-line message. `state` gets a
 * string to pass through execve(), which is kept up to date in place.
 */
char *report_output_start(const ReportOptions *options, char **state);
