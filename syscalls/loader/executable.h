/* Works out what executing a file means: follows `#!` lines to an ELF program, and opens that. */
#pragma once

#include "syscalls/loader/elf_file.h"

#include <glib.h>

typedef struct Executable {
    int error;           /* What execve() would give, or 0. */
    bool is_for_host;    /* With `error`: the trouble is only that it is not an AArch64 program. */
    const char *problem; /* With `error`: the cause and the remedy, to follow `path`. */
    char path[PATH_MAX]; /* Of the file that the search ended at. */
    ElfFile elf;         /* Without `error`, it is open. */
} Executable;

/* Takes over `fd`, which is open on `name`, or is -1 with errno set. Scripts edit `arguments`, which are owned. */
void executable_resolve(Executable *executable, int fd, const char *name, GPtrArray *arguments);
/* Opens a file for executable_resolve(). The path is the guest's, or else the host's. */
int executable_open(int folder, const char *path, int flags);
int executable_open_on_host(const char *path);
/* Opens the dynamic loader at `path`, in the same way. */
void executable_open_loader(Executable *loader, const char *path);
