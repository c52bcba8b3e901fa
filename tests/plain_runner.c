/*
 * Runs Criterion tests, each in a child of fork(). Criterion's own runner cannot start under ThreadSanitizer, whose
 * shadow covers the addresses at which it wants to share memory. These definitions take the place of the library's.
 */
#include <criterion/criterion.h>
#include <criterion/new/assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    TIME_LIMIT = 120 /* Seconds. */
};

/* The linker gathers what Test() and TestSuite() define. */
extern struct criterion_test *first_test[] __asm__("__start_cr_tst"), *end_of_tests[] __asm__("__stop_cr_tst");
extern struct criterion_suite *first_suite[] __asm__("__start_cr_sts"), *end_of_suites[] __asm__("__stop_cr_sts");

static const struct criterion_test *current;
static _Thread_local const char *latest_file;
static _Thread_local size_t latest_line;

static void call(void (*function)(void))
{
    if (function)
        function();
}

static const struct criterion_test_extra_data *suite_data(void)
{
    static const struct criterion_test_extra_data none;
    for (struct criterion_suite **suite = first_suite; suite != end_of_suites; suite++)
        if (strcmp((*suite)->name, current->category) == 0)
            return (*suite)->data;
    return &none;
}

void criterion_internal_test_setup(void)
{
    call(suite_data()->init);
    call(current->data->init);
}

void criterion_internal_test_main(void (*fn)(void))
{
    fn();
}

void criterion_internal_test_teardown(void)
{
    call(current->data->fini);
    call(suite_data()->fini);
}

void cri_assert_node_send(const char *file, size_t line, struct cri_assert_node *tree)
{
    (void)tree;
    latest_file = file;
    latest_line = line;
}

void criterion_abort_test(void)
{
    fprintf(stderr, "%s:%zu: the assertion failed\n", latest_file, latest_line);
    _exit(EXIT_FAILURE);
}

void criterion_continue_test(void)
{
    criterion_abort_test();
}

static bool passes(const struct criterion_test *test)
{
    int status;
    pid_t child = fork();
    if (child == 0) {
        alarm(TIME_LIMIT);
        current = test;
        test->test();
        exit(EXIT_SUCCESS);
    }
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

int main(void)
{
    unsigned passed = 0, failed = 0;
    for (struct criterion_test **test = first_test; test != end_of_tests; test++) {
        if (passes(*test)) {
            passed++;
        } else {
            failed++;
            fprintf(stderr, "%s/%s failed\n", (*test)->category, (*test)->name);
        }
    }
    printf("%u passed, %u failed\n", passed, failed);
    return failed || !passed ? EXIT_FAILURE : EXIT_SUCCESS;
}
