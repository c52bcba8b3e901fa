/* What a scheduled run says when it fails. Each returns text for g_free(). */
#pragma once

#include "runtime/schedule/scheduler.h"

/* `write_log` is for -d schedule, and may be NULL. */
void schedule_report_init(void (*write_log)(const char *text, size_t length));

/* Each thread, with its stack and what it waits for. */
char *schedule_explain_stall(Stall stall);
/* The latest events, or those that a script has asked for; or NULL if there is nothing to say. */
char *schedule_explain_history(void);
/* Whether a line is the first of such a text. The others begin with a space. */
bool schedule_is_history_title(const char *line);
