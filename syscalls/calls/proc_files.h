/* The files of /proc and /sys whose contents tmemu supplies. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#define PROC_OWN_FOLDER "/proc/self"

typedef struct ProcFile {
    const char *folder; /* A pattern for fnmatch(). */
    const char *name;   /* "*" for any number. */
    /* Appends the contents. It gets the lines of the host's own file if `needs_host` is set. */
    void (*write)(GString *text, char **host_lines);
    bool needs_host;
    bool (*exists)(const char *path); /* NULL if it always does. */
} ProcFile;

extern const ProcFile proc_files[]; /* Up to the first without a name. */
