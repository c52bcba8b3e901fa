/* Reads and checks the headers of an AArch64 executable, and maps it. */
#pragma once

#include <elf.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/* Linux refuses program headers that fill more than this. */
enum {
    ELF_MOST_SEGMENTS = 65536 / sizeof(Elf64_Phdr)
};

typedef enum ElfVerdict {
    ELF_USABLE,
    ELF_NOT_OURS, /* Not ELF, or for another machine: the host may know what to do with it. */
    ELF_BROKEN,
} ElfVerdict;

typedef struct ElfFile {
    int fd;
    Elf64_Ehdr header;
    Elf64_Phdr segments[ELF_MOST_SEGMENTS];
    char loader[PATH_MAX]; /* Empty for a static program. */
    uint64_t start, end;   /* The pages that it needs, at the addresses that it was linked for. */
    uint64_t alignment;
    bool wants_executable_stack;
    const char *problem; /* Unless it is usable: the cause and the remedy, to follow the file's name. */
} ElfFile;

ElfVerdict elf_file_read(ElfFile *elf, int fd);

/* Where a file ended up. */
typedef struct ElfImage {
    uint64_t bias, entry, headers, end;
    uint64_t code_start, code_end, data_start, data_end;
} ElfImage;

/* The hint, which may be 0, is for a position-independent file. Returns 0, or minus the error number. */
int64_t elf_file_map(const ElfFile *elf, uint64_t hint, ElfImage *image);
