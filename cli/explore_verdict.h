/* Whether a run has failed, whether two have failed alike, and what the user is told of it. */
#pragma once

#include "cli/explore_runs.h"

void verdict_init(const Exploration *exploration);
/* For --same-output: the run whose output the others must have. It must last for good. */
void verdict_set_reference(const Run *run);

/* NULL if the run has passed. Otherwise a text for g_free(), which is the same for runs that fail in the same way. */
char *verdict_symptom(const Run *run);
bool verdict_is_time_limit(const Run *run);
/* Such as a missing program, which is no failure of a seed. */
bool verdict_is_own_error(const Run *run);

/* Copies what the run has written to tmemu's own streams. */
void verdict_show_output(const Run *run);
/* That, and then how it has failed, a remark if that is not NULL, and the command that replays it. */
void verdict_show(const Run *run, const char *remark);
/* The same for a run that has the reference's output. */
void verdict_show_reference(const Run *run);
/* A few words on how it has failed, for g_free(). */
char *verdict_summary(const Run *run);
