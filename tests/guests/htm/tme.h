/* What the suites in this folder share. The status words are those of Arm's pseudocode. */
#pragma once

#include "tests/guests/guest_test.h"

#include <arm_acle.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>

enum {
    COMMITTED = 0,
    CANCELLED = 0x10000,
    CONFLICT = 0x28000,
    UNSUPPORTED = 0x40000,
    INTERRUPTED = 0x48000,
    FORBIDDEN = 0x80000,
    OVERFLOWED = 0x100000,
    TOO_DEEP = 0x200000,
    DEBUG_EVENT = 0x400000,
    TRIVIAL = 0x1000000,

    PAGE = 4096,
    GRANULE = 64,
};

/* Runs the statements as one transaction, and yields its status. */
#define TRANSACTION(...)               \
    __extension__({                    \
        uint64_t status_ = __tstart(); \
        if (status_ == COMMITTED) {    \
            __VA_ARGS__;               \
            __tcommit();               \
        }                              \
        status_;                       \
    })

/* The text may use X0 to X3 and V0 freely, and finds `pointer` in %0. */
#define RUN(text, pointer) __asm__ volatile(text : : "r"(pointer) : "x0", "x1", "x2", "x3", "v0", "cc", "memory")

static inline void *map_pages(size_t count, int protection, int sharing)
{
    void *pages = mmap(NULL, count * PAGE, protection, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

static inline void *private_pages(size_t count)
{
    return map_pages(count, PROT_READ | PROT_WRITE, MAP_PRIVATE);
}

static inline void idle(unsigned turns)
{
    while (turns-- > 0)
        __asm__ volatile("" ::: "memory");
}

static inline void await(const atomic_long *counter, long least)
{
    while (*counter < least)
        sched_yield();
}

static inline bool dies_of(int signal, void (*body)(void))
{
    int status = status_of_child(body);
    return WIFSIGNALED(status) && WTERMSIG(status) == signal;
}
