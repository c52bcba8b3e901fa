/* What /proc says of any guest's process, be it this one or another that runs the same tmemu executable. */
#pragma once

#include <glib.h>
#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

/* Tells the host kernel where the loaded program and its arguments are, so that `cmdline` and `environ` are right. */
void proc_publish_program(void);

/* Appends the contents of a file in that thread's folder. Returns false if the host's own file will do. */
typedef bool ProcGuestWriter(GString *text, pid_t tid);
/* By the file's name, or NULL. The writer needs the process's lock. */
ProcGuestWriter *proc_guest_writer(const char *name);

/* The program that another guest runs. Returns false if the host's own link will do. It uses no heap. */
bool proc_guest_program(pid_t tid, char path[PATH_MAX]);
