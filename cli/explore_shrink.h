/* Cuts a failure down to the switches, injected failures and reorderings that it needs. */
#pragma once

#include "cli/explore_runs.h"

/*
 * `failure` has a journal of JOURNAL_SCRIPT. Returns a run that follows the shortest script found, and has failed in
 * the same way; or NULL if there is none. `is_minimal` is false if the search was cut short.
 */
Run *shrink(const Run *failure, bool *is_minimal);
