/* Reads the host's /proc/PID/maps, which alone knows the file behind a mapping. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The texts point into the line. */
typedef struct HostMapping {
    uint64_t start, end, offset;
    char sharing;
    const char *file; /* Device and inode. */
    int file_length;
    const char *name;
} HostMapping;

/* For g_strfreev(), or NULL with errno set. */
char **host_file_lines(int folder, const char *path);
/* Returns false for a line of another kind. */
bool host_mapping_parse(const char *line, HostMapping *mapping);
