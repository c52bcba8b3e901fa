/* The files of /proc/self that describe the guest's mappings. Each is the `write` of a ProcFile. */
#pragma once

#include <glib.h>

/* For both maps and smaps. */
void proc_write_maps(GString *text, char **host_lines);
void proc_write_statm(GString *text, char **host_lines);
