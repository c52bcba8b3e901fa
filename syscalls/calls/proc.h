/* The files of /proc and /sys that would describe tmemu, or the host's CPU, if the host were left to answer. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

bool proc_is_own_exe(int folder, const char *path);
/* Returns false if the file is not one of them. Otherwise `result` is a descriptor, or minus the error number. */
bool proc_open(int folder, const char *path, int host_flags, int64_t *result);

void proc_descriptor_path(int fd, char path[PATH_MAX]);
/* The absolute path of an open file, as the kernel knows it. */
bool proc_descriptor_target(int fd, char target[PATH_MAX]);
/* Whether a descriptor is open on /proc/self/mem, to write. This is cheap unless some descriptor has been. */
bool proc_is_own_memory(int fd);
/* Whether a descriptor is open on this process's /proc/PID/fd or fdinfo. */
bool proc_lists_own_descriptors(int fd);
