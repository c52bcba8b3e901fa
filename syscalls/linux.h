/* Runs an AArch64 Linux program in this process. Tools follow it through tool.h. */
#pragma once

#include "frontend/cpu.h"
#include "syscalls/calls/own_descriptors.h"
#include "syscalls/loader/binfmt.h"

#include <glib.h>
#include <signal.h>

/* But for the first, the statuses that a shell or `timeout` gives for the same troubles. */
enum {
    EXIT_DEADLOCK = 123,
    EXIT_TIME_LIMIT = 124,
    EXIT_USAGE = 125,
    EXIT_CANNOT_RUN = 126,
    EXIT_NOT_FOUND = 127,
};

/* tmemu's first argument, followed by `resumed_state`, when it starts itself again on behalf of execve(). */
#define LINUX_RESUME_OPTION "--resume="

typedef struct FatalSignal {
    const siginfo_t *info;
    bool is_fault; /* The instruction at the program counter raised it. */
    bool is_write;
    bool is_bad_frame; /* A signal frame could not be written, or not be returned from. */
    CpuState *cpu;
} FatalSignal;

typedef struct LinuxOptions {
    const char *program;
    char **arguments, **environment;
    const char *sysroot;   /* An absolute path, or NULL to look for one. */
    const char *release;   /* For uname(), or NULL for the host's. */
    uint64_t stack_size;   /* 0 to follow RLIMIT_STACK. */
    uint64_t memory_limit; /* From linux_take_over_limits(). */
    uint64_t page_size;    /* 0 for the host's. */
    unsigned address_bits; /* 0 for what the program needs. */
    bool is_seeded;
    uint64_t seed; /* Of the bytes at AT_RANDOM, and of RNDR. */

    char **inherited_options; /* What tmemu passes to itself when the guest executes another guest. */
    const char *resumed_state;
    BinfmtStart binfmt;
    bool has_binfmt; /* The kernel can start guests: it started this one, or one before execve(). */
} LinuxOptions;

/*
 * Before runtime_init(): has the soft limits on memory bind the guest alone. Returns the least hard one, which binds
 * tmemu too, or 0 if there is none.
 */
uint64_t linux_take_over_limits(void);
/* After runtime_init(). A program that cannot start gets a line on standard error, and one of the statuses above. */
_Noreturn void linux_run(const LinuxOptions *options);

/* Ends the process with one line on standard error, whatever the arguments hold. */
G_GNUC_PRINTF(2, 3) _Noreturn void linux_refuse(int status, const char *format, ...);
/* What the user can do about memory that the host has just refused, such as "raise `ulimit -d`". */
const char *linux_memory_remedy(void);

/* "SIGSEGV", or NULL for a signal that has only a number. */
const char *linux_signal_name(int number);
/* "openat", or NULL. */
const char *linux_syscall_name(uint64_t number);
