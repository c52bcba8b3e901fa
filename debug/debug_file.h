/* Opens ELF files, and finds the separate files that hold their debug information where GDB would. */
#pragma once

#include <elfutils/libdw.h>

/* Each returns NULL if there is no such file, and leaves no descriptor open. */
Elf *open_elf(const char *path);
/* By the build id or the debug link of the file at `path`. */
Elf *open_debug_file(Elf *elf, const char *path);
/* The part that dwz has moved out of its DWARF. */
Elf *open_shared_debug_file(Dwarf *dwarf, const char *path);
