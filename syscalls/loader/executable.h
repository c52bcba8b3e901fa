/* Works out what executing a file means: follows `#!` lines to an ELF program, and opens that. */
#pragma once

#include "syscalls/loader/elf_file.h"

#include <glib.h>

enum {
    SCRIPT_LINE_SIZE = 256, /* These two are Linux's own limits. */
    MOST_SCRIPTS = 5,
    MOST_SCRIPT_WORDS = 1 + 2 * MOST_SCRIPTS,
};

typedef struct Executable {
    int error;           /* What execve() would give, or 0. */
    bool is_for_host;    /* With `error`: the trouble is only that it is not an AArch64 program. */
    const char *problem; /* With `error`: the cause and the remedy, to follow `path`. */
    char path[PATH_MAX]; /* Of the file that the search ended at. */
    ElfFile elf;         /* Without `error`, it is open. */
    /* What scripts put in place of the first argument, from the last word to the first. */
    char *words[MOST_SCRIPT_WORDS];
    unsigned word_count;
    char lines[MOST_SCRIPTS + 1][SCRIPT_LINE_SIZE];
} Executable;

/* Takes over `fd`, which is open on `name`, or is -1 with errno set. The name must last as long as the result. */
void executable_resolve(Executable *executable, int fd, const char *name);
/* Writes the first argument, or the MOST_SCRIPT_WORDS at most that take its place. Returns the end of those. */
char **executable_put_words(const Executable *executable, char **arguments, char *first);
/* Opens a file for executable_resolve(). The path is the guest's, or else the host's. */
int executable_open(int folder, const char *path, int flags);
int executable_open_on_host(const char *path);
/* Opens the dynamic loader at `path`, in the same way. */
void executable_open_loader(Executable *loader, const char *path);
