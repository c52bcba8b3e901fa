/* For guest suites that run single instructions and watch for their signals. */
#pragma once

#include "tests/guests/guest_test.h"

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>

#define READ_REGISTER(name)                                       \
    ({                                                            \
        uint64_t register_value;                                  \
        __asm__ volatile("mrs %0, " name : "=r"(register_value)); \
        register_value;                                           \
    })

#define WRITE_REGISTER(name, value) __asm__ volatile("msr " name ", %0" : : "r"((uint64_t)(value)))

static sigjmp_buf after_signal;
static siginfo_t last_signal;

static void note_signal(int number, siginfo_t *info, void *context)
{
    (void)context;
    last_signal = *info;
    siglongjmp(after_signal, number);
}

static inline void catch_signals(void)
{
    static const int numbers[] = { SIGILL, SIGSEGV, SIGBUS, SIGTRAP };
    struct sigaction action = { .sa_sigaction = note_signal, .sa_flags = SA_SIGINFO };

    last_signal.si_signo = 0;
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        CHECK_EQ(sigaction(numbers[i], &action, NULL), 0);
}

/* The signal that some code raises, or 0. It gets `operand` in x0, and may change x0, x1, v0 and memory. */
#define SIGNAL_WITH(code, operand)                                                                                 \
    ({                                                                                                             \
        catch_signals();                                                                                           \
        if (!sigsetjmp(after_signal, 1))                                                                           \
            __asm__ volatile("mov x0, %0\n" code : : "r"((uint64_t)(operand)) : "x0", "x1", "v0", "cc", "memory"); \
        last_signal.si_signo;                                                                                      \
    })

static _Alignas(64) uint8_t scratch_line[64] __attribute__((unused));

#define SIGNAL_OF(code) SIGNAL_WITH(code, scratch_line)

/* The status of a transaction around some code, which gets a cache line in x0. */
#define STATUS_OF(code)                                                              \
    ({                                                                               \
        uint64_t status;                                                             \
        __asm__ volatile("mov x0, %1; tstart %0; cbnz %0, 1f\n" code "\ntcommit; 1:" \
                         : "=&r"(status)                                             \
                         : "r"(scratch_line)                                         \
                         : "x0", "x1", "cc", "memory");                              \
        status;                                                                      \
    })

static inline void *map_page(int protection)
{
    void *page = mmap(NULL, 4096, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}
