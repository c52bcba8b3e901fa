/* The first thread's stack: the arguments, the environment and the auxiliary vector. */
#pragma once

#include "syscalls/loader/elf_file.h"

typedef struct StackContents {
    const char *file_name; /* As it was given to execve(). */
    char **arguments, **environment;
    const ElfFile *program;
    const ElfImage *image;
    uint64_t loader_base;
} StackContents;

/* Fills in the stack's part of guest_program. Returns 0, or minus the error number. */
int64_t stack_create(const StackContents *contents);
/* After the guest has changed RLIMIT_STACK. The stack never shrinks. */
void stack_grow_to(uint64_t size);
/* Whether the address lies in the room that is kept below the stack, where Linux would have no mapping. */
bool stack_has_no_page(uint64_t address);
