/* Names and source lines for the guest's addresses. Any thread may call these, but no signal handler. */
#pragma once

#include "debug/module.h"

#include <glib.h>

/*
 * Returns a string for g_free(), such as "main+0x10", or "libc.so.6+0x2780c" where there is no symbol; or NULL if no
 * file is mapped there. It serves for data too.
 */
char *symbols_describe(uint64_t address);
char *symbols_describe_location(Location location);

/* As its source would have it, such as "bank::Ledger::add". It lasts as long as the process. */
const char *symbol_name(const Symbol *symbol);
/* Whether this is one of the compiler's small functions for an atomic operation, whose caller matters instead. */
bool symbols_is_outline_atomic(Location location);

/* A function that an instruction belongs to. The names last as long as the process, and are NULL where unknown. */
typedef struct Place {
    Location location;
    const char *function, *file;
    unsigned line;
    bool is_inlined; /* Into the next place. */
} Place;

/* Appends at least one Place: the innermost function, and then each that it was inlined into. */
void symbols_find_places(Location location, GArray *places);

/* Appends "push at stack.c:12", "getppid+0x8 (libc.so.6)", "libc.so.6+0x2780c" or "0x4000", as printable text. */
void symbols_append_place(GString *text, const Place *place);
/* Appends a line for each Place of each address: the indent, then "in " for the first and "by " for the rest. */
void symbols_append_stack(GString *text, const char *indent, const uint64_t *addresses, unsigned count);

/* Appends a name from the guest as valid UTF-8, with "\xNN" for each byte that a terminal would not simply show. */
void append_printable(GString *text, const char *name);
