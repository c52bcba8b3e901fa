/*
 * Tells a retry from the next section. After a failure without RTRY a correct program takes its fallback path, which
 * does what the transaction could not: it takes the lock that was only read, or makes the same stores or system call.
 * A thread that is back at the same TSTART with none of that done is retrying.
 */
#pragma once

#include "debug/report/tally.h"

typedef struct RetryWatch {
    Culprit *culprit; /* Of the failure that is being watched, or NULL. */
    unsigned stores;
} RetryWatch;

/* These keep the CPU's trace.wants_stores. The attempt is the one that failed, and must not have been reset. */
void retry_note_failure(RetryWatch *watch, const Attempt *attempt, const Failure *failure, Culprit *culprit);
void retry_note_store(RetryWatch *watch, const Attempt *attempt, uint64_t address, TraceAction action);
void retry_note_syscall(RetryWatch *watch, const Attempt *attempt, CpuState *cpu, uint64_t pc);
void retry_note_start(RetryWatch *watch, const Attempt *attempt, bool is_same_site);
