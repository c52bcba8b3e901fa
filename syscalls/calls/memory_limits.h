/* The guest's limits on memory. tmemu enforces them itself, since its own memory must not count. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Whether RLIMIT_AS, and for private writable memory RLIMIT_DATA, leave room for this much more. */
bool limits_allow(uint64_t length, bool is_data);
/* Whether RLIMIT_DATA lets this range become writable. */
bool limits_allow_writing(uint64_t start, uint64_t length);

/* Appends them as text, and reads that back after execve(). Returns what follows the text. */
void limits_save(GString *text);
const char *limits_restore(const char *text);
/* Hands them to the host, for a host program to inherit; or takes back the soft ones if that did not start. */
void limits_expose(bool expose);
