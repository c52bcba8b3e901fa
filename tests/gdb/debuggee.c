/* What the tests of this folder debug. The first argument names a scenario, and labels are places to stop at. */
#include <arm_acle.h>
#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define LABEL(name) __asm__ volatile(".globl " #name "\n" #name ": nop" ::: "memory")
#define SCENARIO __attribute__((noinline)) static int

enum {
    THREADS = 4,
    VISITS = 25,
};

_Alignas(64) volatile long first = 1, second = 2;
_Alignas(64) volatile long source = 40;
_Alignas(64) volatile long total;
_Alignas(64) volatile int is_done;
static atomic_int ready, visits;
static char **arguments;
_Alignas(32) _Thread_local volatile long own = 17;

__attribute__((noinline)) long triple(long value)
{
    __asm__ volatile("");
    return 3 * value;
}

SCENARIO plain(void)
{
    for (long i = 0; i < 5000; i++)
        total += triple(i);
    first = source + 2;
    LABEL(plain_end);
    printf("first %ld\n", first);
    return 7;
}

SCENARIO registers(void)
{
    long sum, is_equal;
    double third;
    __asm__ volatile("mov x9, #5; fmov d9, #1.0; fmov d10, #3.0; cmp x9, #6\n"
                     ".globl registers_set; registers_set:\n"
                     "cset %1, eq; add %0, x9, #1; fdiv %d2, d9, d10"
                     : "=&r"(sum), "=&r"(is_equal), "=w"(third)
                     :
                     : "x9", "v9", "v10", "cc");
    printf("sum %ld equal %ld quotient %a\n", sum, is_equal, third);
    return 0;
}

SCENARIO scalable(void)
{
    int sum;
    __asm__ volatile(".arch_extension sve; index z9.s, #1, #2; ptrue p3.s, vl3\n"
                     ".globl scalable_set; scalable_set:\n"
                     "saddv d9, p3, z9.s; fmov %w0, s9"
                     : "=r"(sum)
                     :
                     : "v9");
    return sum;
}

/* No instruction reads the first comparison's flags. */
SCENARIO fault(void)
{
    for (int i = 5000; i >= 0; i--)
        __asm__ volatile("cmp xzr, xzr; ldr x9, [%0]; cmp sp, #0" : : "r"(i ? &first : (long *)8) : "x9", "cc");
    return 0;
}

SCENARIO transaction(void)
{
    uint64_t status = __tstart();
    if (status == 0) {
        first = source + 2;
        if (__tstart() == 0) {
            LABEL(nested);
            __tcommit();
        }
        second = first + 1;
        __tcommit();
    }
    LABEL(transaction_end);
    printf("status %#lx first %ld second %ld\n", status, first, second);
    return 0;
}

SCENARIO failures(void)
{
    uint64_t statuses[3];
    for (int i = 0; i < 3; i++) {
        if ((statuses[i] = __tstart()) != 0)
            continue;
        first = 9;
        if (i == 0)
            __asm__ volatile("brk #0");
        if (i == 1)
            getppid();
        __tcancel(5);
    }
    printf("statuses %#lx %#lx %#lx\n", statuses[0], statuses[1], statuses[2]);
    return 0;
}

SCENARIO exclusive(void)
{
    int failed;
    __asm__ volatile(".globl pair; pair: ldxr x9, [%1]; add x9, x9, #1; stxr %w0, x9, [%1]"
                     : "=&r"(failed)
                     : "r"(&first)
                     : "x9", "memory");
    printf("failed %d first %ld\n", failed, first);
    return 0;
}

static void on_signal(int number)
{
    total += number;
}

SCENARIO signals(void)
{
    signal(SIGUSR1, on_signal);
    signal(SIGUSR2, on_signal);
    signal(SIGRTMIN + 2, on_signal);
    raise(SIGUSR1);
    raise(SIGUSR1);
    raise(SIGUSR1);
    raise(SIGRTMIN + 2);
    printf("total %ld\n", total);
    fflush(stdout);
    return raise(SIGTERM);
}

static void *visit(void *argument)
{
    for (ready++; ready < THREADS;)
        sched_yield();
    for (int i = 0; i < VISITS; i++) {
        LABEL(visited);
        visits++;
    }
    return argument;
}

SCENARIO crowd(void)
{
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, visit, NULL);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    printf("visits %d\n", visits);
    return 0;
}

/* `total` becomes a digest of who ran when, and of how each transaction ended. */
static void *race(void *argument)
{
    for (int i = 0; i < VISITS; i++) {
        uint64_t status = __tstart();
        if (status == 0) {
            first += source;
            LABEL(racing);
            __tcommit();
        }
        total = (long)(31UL * total + status + (uintptr_t)argument);
        LABEL(raced);
        source++;
    }
    return argument;
}

SCENARIO races(void)
{
    pthread_t threads[THREADS];
    struct timespec now;
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, race, &threads[i]);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    clock_gettime(CLOCK_MONOTONIC, &now);
    printf("total %lx first %ld at %ld\n", total, first, now.tv_nsec);
    return 0;
}

SCENARIO deadlock(void)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&mutex);
    return 1 + pthread_mutex_lock(&mutex);
}

static void *await_signal(void *argument)
{
    sigset_t all;
    int number;
    sigfillset(&all);
    ready = 1;
    sigwait(&all, &number);
    printf("stray signal %d\n", number);
    return argument;
}

static void *overwrite_source(void *argument)
{
    ready = 1;
    while (!is_done)
        continue;
    source = 50;
    LABEL(overwritten);
    return argument;
}

static pthread_t start_thread(void *(*run)(void *))
{
    pthread_t thread;
    ready = 0;
    pthread_create(&thread, NULL, run, NULL);
    while (!ready)
        sched_yield();
    return thread;
}

SCENARIO rival(void)
{
    pthread_t thread = start_thread(overwrite_source);
    transaction();
    return pthread_join(thread, NULL);
}

/* These two send SIGINT to the process whose id is in the file, as a terminal does for Ctrl-C. */
static void *interrupt_debugger(void *argument)
{
    char id[16];
    ready = 1;
    usleep(20000);
    if (fgets(id, sizeof id, fopen(arguments[2], "r")))
        kill((pid_t)strtol(id, NULL, 10), SIGINT);
    return argument;
}

SCENARIO spin(void)
{
    start_thread(interrupt_debugger);
    while (!is_done)
        continue;
    return 3;
}

int channel[2];

SCENARIO block(void)
{
    char byte = 0;
    if (pipe(channel) != 0)
        return 1;
    start_thread(await_signal);
    start_thread(interrupt_debugger);
    ssize_t count = read(channel[0], &byte, 1);
    printf("read %zd: %c\n", count, byte);
    return 0;
}

long feed(char byte)
{
    return write(channel[1], &byte, 1);
}

SCENARIO descriptors(void)
{
    DIR *folder = opendir("/proc/self/fd");
    for (const struct dirent *entry; (entry = readdir(folder));)
        printf("%s ", entry->d_name);
    fflush(stdout);
    for (int fd = 3; fd < 1024; fd++)
        dup2(0, fd);
    closefrom(0);
    LABEL(all_closed);
    return 4;
}

SCENARIO children(void)
{
    int statuses[2];
    if (fork() == 0)
        _exit((int)triple(1));
    wait(&statuses[0]);
    if (vfork() == 0)          /* NOLINT(clang-analyzer-security.insecureAPI.vfork): the child is to share its code. */
        _exit((int)triple(2)); /* NOLINT(clang-analyzer-unix.Vfork) */
    wait(&statuses[1]);
    printf("children %#x %#x parent %ld\n", statuses[0], statuses[1], triple(3));
    fflush(stdout);
    return execl(arguments[0], arguments[0], "plain", NULL);
}

char *mapped, received[8];

/* The kernel overwrites one buffer, and replaces the other. */
SCENARIO kernel(void)
{
    int ends[2];
    mapped = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memcpy(mapped, "mapped", sizeof "mapped");
    memcpy(received, "old", sizeof "old");
    LABEL(kernel_start);
    if (pipe(ends) != 0 || write(ends[1], "new", 3) != 3 || read(ends[0], received, 3) != 3)
        return 1;
    munmap(mapped, 8192);
    memset(mmap(mapped, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), 'x', 8192);
    munmap(mapped, 4096);
    dprintf(STDOUT_FILENO, "said once\n");
    LABEL(kernel_end);
    return 0;
}

int main(int argc, char **argv)
{
#define ROW(name)   \
    {               \
#name, name \
    }
    static const struct {
        const char *name;
        int (*run)(void);
    } scenarios[] = { ROW(plain),    ROW(registers), ROW(fault), ROW(transaction), ROW(failures), ROW(exclusive),
                      ROW(signals),  ROW(crowd),     ROW(rival), ROW(spin),        ROW(block),    ROW(descriptors),
                      ROW(children), ROW(scalable),  ROW(races), ROW(deadlock),    ROW(kernel) };
    arguments = argv;
    own++;
    for (size_t i = 0; argc > 1 && i < sizeof scenarios / sizeof *scenarios; i++)
        if (strcmp(argv[1], scenarios[i].name) == 0)
            return scenarios[i].run();
    return 2;
}
