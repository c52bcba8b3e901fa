/* Follows every thread's transactions, for --report, -d tme and debuggers. */
#pragma once

#include "debug/report/failure.h"

#include <stddef.h>

typedef struct RecorderOptions {
    /* May be NULL. Gets a record for each start, commit and failure. */
    void (*write_log)(const char *text, size_t length);
    bool wants_lines; /* Every granule that a transaction reads is to be an HtmLine. */
} RecorderOptions;

/* Registers the recorder as a Tool. Later calls only add their options. A child of fork() starts with a clean record.
 */
void recorder_start(const RecorderOptions *options);
/* Brings the tally up to date, while no CPU runs. Returns the microseconds since the recording began. */
uint64_t recorder_flush(void);

/* NULL if none of the CPU's transactions has failed. The CPU must not be running. */
const Failure *recorder_last_failure(const CpuState *cpu);
