/* Where tmemu's own text goes. Its files stay out of the guest's reach, and none of it is buffered. */
#pragma once

#include "syscalls/linux.h"

#include <stddef.h>

/* Returns false, with errno set, if not all of it could be written. */
bool output_write_all(int fd, const char *text, size_t length);

/* Takes the absolute path of -D. Returns false, with errno set, if it cannot be written. */
bool output_open_log(const char *path, bool keep_contents);
void output_write_log(const char *text, size_t length);
void output_write_perf_map(const char *text, size_t length);

/* Registers the tool that explains stalls and failed runs on standard error, and with `explains_crashes` those too. */
void output_register_explainer(bool explains_crashes);
