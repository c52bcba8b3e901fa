/*
 * Loads that must neither go wrong nor take ever more memory. Each has ten stages, and fails if the process, which
 * includes tmemu, is larger after the last than it was in the first half.
 *
 *     load threads COUNT    each stage has that many threads alive at once
 *     load exec ROUNDS      fork and exec, by turns with fork() and vfork()
 *     load jit SECONDS      threads keep replacing their code
 */
#include "include/tme.h"

#include <pthread.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    STAGES = 10,
    PAGE = 4096,
    SLACK_KIB = 5 << 10, /* The code cache grows by huge pages. */
    INCREMENTS = 100,
    HOT = 3000, /* Calls enough to be optimised. */
    RW = PROT_READ | PROT_WRITE,
    RX = PROT_READ | PROT_EXEC,
};

#define REQUIRE(condition) ((condition) ? (void)0 : give_up(#condition))

static _Noreturn void give_up(const char *condition)
{
    fprintf(stderr, "load: failed: %s\n", condition);
    _exit(EXIT_FAILURE);
}

static void run_threads(unsigned count, void *(*body)(void *))
{
    pthread_t *threads = calloc(count, sizeof *threads);
    REQUIRE(threads);
    for (uintptr_t i = 0; i < count; i++)
        REQUIRE(pthread_create(&threads[i], NULL, body, (void *)i) == 0);
    for (unsigned i = 0; i < count; i++)
        REQUIRE(pthread_join(threads[i], NULL) == 0);
    free(threads);
}

/* ---- Threads ---- */

static pthread_barrier_t all_alive;
static atomic_long total;

static void *increment(void *unused)
{
    pthread_barrier_wait(&all_alive);
    for (int i = 0; i < INCREMENTS; i++) {
        if (i % 2 && __tstart() == 0) {
            total = total + 1;
            __tcommit();
        } else {
            total++;
        }
    }
    pthread_barrier_wait(&all_alive);
    return unused;
}

static long threads_stage(unsigned count)
{
    total = 0;
    pthread_barrier_init(&all_alive, NULL, count);
    run_threads(count, increment);
    pthread_barrier_destroy(&all_alive);
    REQUIRE(total == (long)count * INCREMENTS);
    return count;
}

/* ---- Processes ---- */

static long exec_stage(unsigned rounds)
{
    int first_free = dup(STDIN_FILENO), status;
    close(first_free);
    for (unsigned round = 0; round < rounds / STAGES; round++) {
        char *arguments[] = { "/proc/self/exe", "exit", (char[]){ 'a' + round % 26, 0 }, NULL };
        pid_t child;
        if (round % 2)
            REQUIRE(posix_spawn(&child, arguments[0], NULL, NULL, arguments, environ) == 0);
        else if ((child = fork()) == 0)
            _exit(execv(arguments[0], arguments));
        REQUIRE(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == arguments[2][0]);
    }
    REQUIRE(dup(STDIN_FILENO) == first_free && close(first_free) == 0);
    return rounds / STAGES;
}

/* ---- Changing code: one thread for each way in which JITs do it ---- */

typedef enum Way {
    IN_PLACE,
    BY_PROTECTION,
    THROUGH_ALIAS,
    AT_NEW_ADDRESS,
    WAY_COUNT
} Way;

static double stage_end;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

/* Writes a function that loads a word and adds to it, and returns how much. */
static unsigned write_function(uint32_t *code, unsigned *seed)
{
    const uint32_t ldr_w0 = 0xb9400000, add_w0 = 0x11000000, branch_to_next = 0x14000001, ret = 0xd65f03c0;
    unsigned sum = 0;
    *code++ = ldr_w0;
    for (int count = rand_r(seed) % 64; count > 0; count--) {
        unsigned term = rand_r(seed) % 4096;
        sum += term;
        *code++ = add_w0 | term << 10;
        if (term % 4 == 0)
            *code++ = branch_to_next;
    }
    *code = ret;
    return sum;
}

static void check_function(void *code, unsigned sum, unsigned *seed)
{
    unsigned start = rand_r(seed);
    uintptr_t tag = start % 8 ? 0 : (uintptr_t)0x5a << 56;
    __builtin___clear_cache(code, (char *)code + PAGE / 4);
    for (int calls = start % 61 ? 1 : HOT; calls > 0; calls--)
        REQUIRE(((unsigned (*)(uintptr_t))code)((uintptr_t)&start | tag) == start + sum);
}

static void *map_page(uintptr_t hint, int protection, int fd)
{
    void *page = mmap((void *)hint, PAGE, protection, fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED, fd, 0);
    REQUIRE(page != MAP_FAILED);
    return page;
}

static void *keep_replacing(void *argument)
{
    static uintptr_t next_address = (uintptr_t)1 << 40;
    Way way = (uintptr_t)argument;
    unsigned seed = way;
    int fd = way == THROUGH_ALIAS ? memfd_create("code", 0) : -1;
    REQUIRE(fd < 0 || ftruncate(fd, PAGE) == 0);
    void *code = map_page(0, fd < 0 ? RW | RX : RX, fd), *alias = fd < 0 ? NULL : map_page(0, RW, fd);

    do {
        if (way == AT_NEW_ADDRESS) {
            munmap(code, PAGE);
            code = map_page(next_address += PAGE, RW | RX, -1);
        }
        REQUIRE(way != BY_PROTECTION || mprotect(code, PAGE, RW) == 0);
        unsigned sum = write_function(alias ? alias : code, &seed);
        REQUIRE(way != BY_PROTECTION || mprotect(code, PAGE, RX) == 0);
        check_function(code, sum, &seed);
        total++;
    } while (now() < stage_end);
    munmap(code, PAGE);
    REQUIRE(fd < 0 || (munmap(alias, PAGE) == 0 && close(fd) == 0));
    return NULL;
}

static long jit_stage(unsigned seconds)
{
    total = 0;
    stage_end = now() + (double)seconds / STAGES;
    run_threads(WAY_COUNT, keep_replacing);
    return total;
}

/* ---- The stages ---- */

static long peak_kib(void)
{
    char line[200];
    long kib = 0;
    FILE *status = fopen("/proc/self/status", "r");
    REQUIRE(status);
    while (fgets(line, sizeof line, status))
        if (strncmp(line, "VmHWM:", strlen("VmHWM:")) == 0)
            kib = strtol(line + strlen("VmHWM:"), NULL, 10);
    fclose(status);
    REQUIRE(kib > 0);
    return kib;
}

static int run_stages(long (*stage)(unsigned amount), unsigned amount, const char *unit)
{
    long done = 0, half_way = 0, peak = 0;
    for (int i = 1; i <= STAGES; i++) {
        done += stage(amount);
        peak = peak_kib();
        half_way = i <= STAGES / 2 ? peak : half_way;
        printf("%ld %s, peak memory %ld KiB\n", done, unit, peak);
        fflush(stdout);
    }
    REQUIRE(peak <= half_way + half_way / 20 + SLACK_KIB);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    unsigned amount = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    if (argc == 3 && strcmp(argv[1], "exit") == 0)
        return argv[2][0];
    if (amount && strcmp(argv[1], "threads") == 0)
        return run_stages(threads_stage, amount, "threads");
    if (amount && strcmp(argv[1], "exec") == 0)
        return run_stages(exec_stage, amount, "rounds of fork and exec");
    if (amount && strcmp(argv[1], "jit") == 0)
        return run_stages(jit_stage, amount, "versions of code");
    fputs("usage: load threads COUNT | exec ROUNDS | jit SECONDS\n", stderr);
    return EXIT_FAILURE;
}
