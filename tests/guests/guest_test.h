/*
 * A suite of guest tests: one C file, which gets its main() from here. `PROGRAM CASE` runs one case, and `PROGRAM`
 * lists them. test_guests.py runs each case as a process of its own.
 *
 *     #define SUITE_OPTIONS "--granule=128"      optional: tmemu's options for every case
 *     #include "tests/guests/guest_test.h"
 *
 *     TEST(pipe_carries_bytes) { CHECK(pipe(ends) == 0); CHECK_EQ(write(ends[1], "x", 1), 1); }
 *     TEST_WITH(fallback_is_taken, "--tx-fail=1") { ... }
 */
#pragma once

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef SUITE_OPTIONS
#define SUITE_OPTIONS ""
#endif

typedef struct GuestTest {
    const char *name;
    void (*run)(void);
    const char *label; /* The runner finds this in the program's file, so it needs no emulator to list the cases. */
} GuestTest;

#define TEST_WITH(name, options)                                                                                 \
    static void name(void);                                                                                      \
    static const GuestTest name##_test = { #name, name, "guest-test<" #name " " SUITE_OPTIONS " " options ">" }; \
    static const GuestTest *const name##_entry __attribute__((used, section("guest_tests"))) = &name##_test;     \
    static void name(void)

#define TEST(name) TEST_WITH(name, "")

/* main()'s arguments, for cases that execute the program again. */
static char **test_argv;

#define FAIL(...) test_fail(__FILE__, __LINE__, __VA_ARGS__)

__attribute__((format(printf, 3, 4))) static inline _Noreturn void test_fail(const char *file, int line,
                                                                             const char *format, ...)
{
    int error = errno;
    va_list arguments;

    dprintf(STDERR_FILENO, "%s:%d: ", file, line);
    va_start(arguments, format);
    vdprintf(STDERR_FILENO, format, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, " (errno %d)\n", error);
    _exit(1);
}

#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s is false", #condition))

/* For integers and pointers. */
#define CHECK_EQ(actual, expected) test_equal(__FILE__, __LINE__, #actual, (long)(actual), (long)(expected))

static inline void test_equal(const char *file, int line, const char *text, long actual, long expected)
{
    if (actual != expected)
        test_fail(file, line, "%s is %ld (%#lx), not %ld (%#lx)", text, actual, actual, expected, expected);
}

#define CHECK_STRING(actual, expected) test_same_string(__FILE__, __LINE__, #actual, actual, expected)

static inline void test_same_string(const char *file, int line, const char *text, const char *actual,
                                    const char *expected)
{
    if (!actual || strcmp(actual, expected) != 0)
        test_fail(file, line, "%s is \"%s\", not \"%s\"", text, actual ? actual : "(null)", expected);
}

/* The call returns -1 and sets errno to `error`. */
#define CHECK_ERRNO(call, error) (CHECK_EQ(call, -1), CHECK_EQ(errno, error))

/* Runs body() in a child process, and returns its wait status. */
static inline int status_of_child(void (*body)(void))
{
    int status;
    pid_t child = fork();

    CHECK(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });
        body();
        _exit(0);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    return status;
}

typedef struct TestThread {
    pthread_t thread;
    void (*body)(int index);
    int index;
} TestThread;

static inline void *test_thread_main(void *argument)
{
    const TestThread *self = argument;

    self->body(self->index);
    return NULL;
}

/* Runs body(0) to body(count - 1), each on its own thread, and waits for them all. */
static inline void run_threads(int count, void (*body)(int index))
{
    TestThread threads[count];

    for (int i = 0; i < count; i++) {
        threads[i] = (TestThread){ .body = body, .index = i };
        CHECK_EQ(pthread_create(&threads[i].thread, NULL, test_thread_main, &threads[i]), 0);
    }
    for (int i = 0; i < count; i++)
        CHECK_EQ(pthread_join(threads[i].thread, NULL), 0);
}

extern const GuestTest *const first_test[] __asm__("__start_guest_tests");
extern const GuestTest *const end_of_tests[] __asm__("__stop_guest_tests");

int main(int argc, char **argv)
{
    test_argv = argv;
    for (const GuestTest *const *test = first_test; test != end_of_tests; test++) {
        if (argc < 2) {
            puts((*test)->name);
        } else if (strcmp(argv[1], (*test)->name) == 0) {
            (*test)->run();
            /* An exit status of 0 alone would not show that the case ran to its end. */
            printf("passed %s\n", argv[1]);
            return 0;
        }
    }
    if (argc >= 2)
        FAIL("no case is named %s", argv[1]);
    return 0;
}
