/* What the kernel's binfmt_misc says when it starts tmemu in place of an AArch64 program. */
#pragma once

#include <stdbool.h>

typedef struct BinfmtStart {
    bool is_by_kernel;         /* tmemu's first argument is then the program's path. The rest holds only if so. */
    bool has_argv0;            /* Flag P: the program's own argv[0] comes next. */
    int fd;                    /* Flags O and C: the program, which the user may not be able to open; or -1. */
    const char *executed_path; /* What was given to execve(). It may be a script. */
} BinfmtStart;

BinfmtStart binfmt_examine(int argc, char **argv);

/* Whether the process has rights that its user lacks, as after a set-user-ID program was started with flag C. */
bool is_privileged(void);
/* Whether executing the file may give such rights. */
bool binfmt_would_grant_privileges(int fd);

/* The rule that has the kernel start AArch64 programs with this interpreter, as in packaging/tmemu.conf.in. */
#define BINFMT_RULE(interpreter)                                                                            \
    ":tmemu:M::\\x7fELF\\x02\\x01\\x01\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x02\\x00\\xb7\\x00"    \
    ":\\xff\\xff\\xff\\xff\\xff\\xff\\xff\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\xfe\\xff\\xff\\xff" \
    ":" interpreter ":POF"
