/* The files of /proc/self that describe the guest's mappings. Each is the `write` of a ProcFile. */
#pragma once

#include "syscalls/process/process.h"

/* This process's, or a copy of another's. */
typedef struct AddressSpace {
    const GuestProgram *program;
    const GuestLayout *layout;
    const GArray *mappings; /* Of GuestMapping, in order. NULL for this process's own. */
} AddressSpace;

/* For both maps and smaps. */
void proc_write_maps(GString *text, char **host_lines);
void proc_write_maps_of(GString *text, char **host_lines, const AddressSpace *space);
void proc_write_statm(GString *text, char **host_lines);
