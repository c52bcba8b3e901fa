/* The tool that writes the lines of -strace. */
#pragma once

#include <stddef.h>

void trace_register(void (*write)(const char *text, size_t length));
