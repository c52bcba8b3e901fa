/* Names for the guest's addresses, from the symbol tables of the files that it has mapped. */
#pragma once

#include <stdint.h>

/*
 * Returns a string for g_free(), such as "main+0x10", or "libc.so.6+0x2780c" where there is no symbol; or NULL if no
 * file is mapped there. Any thread may call it, but no signal handler.
 */
char *symbols_describe(uint64_t address);
/* Likewise, with the file's name too: "main+0x10 (hello)". */
char *symbols_describe_fully(uint64_t address);
