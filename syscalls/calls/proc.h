/* The files of /proc and /sys that would describe tmemu, or the host's CPU, if the host were left to answer. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

bool proc_is_own_exe(int folder, const char *path);
/* Whether the path is the `exe` of another guest, and if so, its program. */
bool proc_is_other_exe(int folder, const char *path, char program[PATH_MAX]);
/* Returns false if the file is not one of them. Otherwise `result` is a descriptor, or minus the error number. */
bool proc_open(int folder, const char *path, int host_flags, int64_t *result);

void proc_descriptor_path(int fd, char path[PATH_MAX]);
/* The absolute path of an open file, as the kernel knows it. */
bool proc_descriptor_target(int fd, char target[PATH_MAX]);
/* The thread whose `mem` the descriptor is open on, or 0. This is cheap unless one has been opened. */
pid_t proc_memory_owner(int fd, bool *is_own);
/* Whether a descriptor is open on any process's /proc/PID/task. */
bool proc_lists_threads(int fd);
/* Whether a descriptor is open on this process's /proc/PID/fd or fdinfo. */
bool proc_lists_own_descriptors(int fd);
