/* What GDB is told in words about the stopped guest. */
#pragma once

#include <glib.h>

/* These two are as in GdbTarget. */
void monitor_run(const char *command, GString *answer);
char *monitor_describe_thread(int thread);
/* For g_free(), or NULL if none of the thread's transactions has failed. */
char *monitor_explain_failure(int thread);
