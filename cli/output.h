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

/* A text that is the same for every descriptor of the file that standard error now is. Free it with g_free(). */
char *output_identify_error_stream(void);

typedef struct ExplainerOptions {
    bool writes_cores, explains_crashes;
    const char *only_stream; /* If not NULL, crashes are explained only while standard error has this identity. */
} ExplainerOptions;

/* Registers the tool that explains stalls, failed runs and crashes on standard error, and writes core files. */
void output_register_explainer(const ExplainerOptions *options);
