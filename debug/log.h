/* The logs of translations that -d and -perfmap ask for. */
#pragma once

#include "runtime/runtime.h"

enum {
    LOG_GUEST_CODE = 1 << 0, /* -d in_asm */
    LOG_IR = 1 << 1,         /* -d op */
    LOG_HOST_CODE = 1 << 2,  /* -d out_asm */
    LOG_SYSCALLS = 1 << 3,   /* -d strace: the caller treats it as -strace. */
    LOG_TME = 1 << 4,        /* -d tme: the caller starts the recorder. */
    LOG_CACHE = 1 << 5,      /* -d cache: the caller hands the log to the tool that keeps translations. */
    LOG_SCHEDULE = 1 << 7,   /* -d schedule: the caller hands the log to schedule_report_init(). */
    LOG_HELP = 1 << 6,       /* -d help: the caller prints log_help() and exits. */
};

/* Adds the items of -d's argument to `items`. Returns NULL, or a one-line message. Free these with g_free(). */
char *log_parse_items(const char *list, unsigned *items);
char *log_help(void);

/* The caller owns the files, since it alone can keep them from the guest. */
typedef struct LogOptions {
    unsigned items;
    /* Writes one whole record to the file of -D, or else to standard error. */
    void (*write_log)(const char *text, size_t length);
    /* NULL without -perfmap. Appends to /tmp/perf-PID.map, where PID is that of the calling process. */
    void (*write_perf_map)(const char *text, size_t length);
    /* Returns a new string such as "main+0x10", or NULL. May itself be NULL. Called under the runtime's lock. */
    char *(*describe_address)(uint64_t address);
} LogOptions;

/* Sets runtime->on_translation, if there is anything to log. */
void log_init(const LogOptions *options, RuntimeOptions *runtime);
