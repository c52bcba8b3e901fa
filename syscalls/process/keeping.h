/* The tool that chooses where translations are kept, hands that on through execve(), and saves them at each end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct KeepingOptions {
    bool is_off;
    const char *folder;                                 /* An absolute path, or NULL for the default. */
    uint64_t limit;                                     /* In bytes. */
    bool is_resumed;                                    /* An earlier program has made the choice. */
    void (*write_log)(const char *text, size_t length); /* May be NULL. */
} KeepingOptions;

void keeping_register(const KeepingOptions *given);
/* For a process that forks many runs of one program. They then use one store in memory, unless a folder is given. */
void keeping_share_with_children(void);
