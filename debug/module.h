/*
 * The files that the guest has mapped, with their symbols and their DWARF. Each is read once and kept, with no
 * descriptor left open. Any thread may call these, but no signal handler.
 */
#pragma once

#include <elfutils/libdw.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct Module Module;

/* What an address meant when it was looked up. That holds even after the file is unmapped. */
typedef struct Location {
    uint64_t address;
    Module *module;  /* NULL if the address is in no file, nor in the zeros after one. */
    uint64_t linked; /* The address that the file was linked for. */
} Location;

typedef struct Symbol {
    uint64_t start, size; /* As linked. */
    const char *name;     /* Perhaps mangled; see symbol_name(). */
} Symbol;

Location module_locate(uint64_t address);
/* The same for an instruction that is being translated, which is cheaper. Writable code is in no file. */
Location module_locate_code(uint64_t address);
/* Without its folder. */
const char *module_name(const Module *module);
/* NULL if there is none. */
const Symbol *module_symbol(Location location);

/* libdw is not thread-safe. The two after these need this lock, as does any use of what they return. */
void modules_lock(void);
void modules_unlock(void);
/* From the file, or from a separate one that it names. NULL if there is none. */
Dwarf *module_dwarf(Module *module);
/* The call frame information at a location, for free(), or NULL. */
Dwarf_Frame *module_frame(Location location);
