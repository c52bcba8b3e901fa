/* What a scheduled run says when it fails. Each returns text for g_free(). */
#pragma once

#include "runtime/schedule/scheduler.h"

/* Each thread, with its stack and what it waits for. */
char *schedule_explain_stall(Stall stall);
/* The latest events, or NULL if there were none. */
char *schedule_explain_history(void);
