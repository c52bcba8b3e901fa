/*
 * Critical sections with known fates, one for each argument. A comment with an @ marks a line that a test expects to
 * be blamed. An empty asm keeps the call before it from becoming a jump.
 */
#include <arm_acle.h>
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#if __has_attribute(noipa)
#define APART __attribute__((noipa)) static
#else
#define APART __attribute__((noinline)) static
#endif

enum {
    ROUNDS = 10,
    TRIES = 4,
    GRANULE = 64,
    TABLE_BYTES = 2 << 20,
};

typedef struct Cell {
    _Alignas(4 * GRANULE) volatile long value;
} Cell;

static Cell lock, counter, failures, is_over;
static _Alignas(4 * GRANULE) volatile long neighbours[4 * GRANULE / sizeof(long)];
static _Alignas(GRANULE) volatile char table[TABLE_BYTES];
static char **arguments;
static bool ignores_rtry;

APART bool enter(void)
{
    for (int try = 0; try < TRIES; try++) {
        uint64_t status = __tstart(); /* @start */
        if (status == 0) {
            if (!lock.value)
                return true;
            __tcancel(_TMFAILURE_RTRY);
        }
        if (ignores_rtry)
            failures.value++;
        else if (!(status & _TMFAILURE_RTRY))
            break;
    }
    while (__atomic_exchange_n(&lock.value, 1, __ATOMIC_SEQ_CST))
        sched_yield();
    return false;
}

APART void leave(bool is_elided)
{
    if (is_elided)
        __tcommit(); /* @commit */
    else
        __atomic_store_n(&lock.value, 0, __ATOMIC_RELEASE);
}

APART void repeat(int rounds, void (*section)(void))
{
    for (int i = 0; i < rounds; i++) {
        bool is_elided = enter();
        section(); /* @section */
        leave(is_elided);
    }
}

/* ---- One thread ---- */

APART void count(void)
{
    counter.value++; /* @count */
}

APART void make_syscall(void)
{
    counter.value += getppid(); /* @system-call */
}

APART void cancel(void)
{
    __tcancel(7); /* @cancel */
}

APART void fault(void)
{
    if (__ttest())
        counter.value = *(volatile long *)(counter.value * 0 + 16); /* NOLINT(performance-no-int-to-ptr) @fault */
}

APART void synchronise(void)
{
    __asm__ volatile("dsb sy"); /* @instruction */
}

APART void read_table(void)
{
    for (int i = 0; i < TABLE_BYTES; i += GRANULE)
        (void)table[i]; /* @read-set-full */
}

APART void write_table(void)
{
    for (int i = 0; i < TABLE_BYTES; i += GRANULE)
        table[i] = 1; /* @write-set-full */
}

APART void nest(void)
{
    while (__ttest())
        __tstart(); /* @nesting */
}

APART void trap(void)
{
    if (__ttest())
        __asm__ volatile("brk #1"); /* @breakpoint */
}

static volatile long *shared_page;

APART void read_shared(void)
{
    counter.value = *shared_page; /* @shared-memory */
}

APART void read_shared_late(void)
{
    if (++failures.value > 2000)
        read_shared();
    __asm__ volatile("");
}

APART void spin(void)
{
    __asm__ volatile("1: ttest x9; cbnz x9, 1b" : : : "x9"); /* @signal */
}

static void ignore(int number)
{
    (void)number;
}

static void interrupted(void)
{
    signal(SIGALRM, ignore);
    setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 2000 }, { 0, 2000 } }, NULL);
    repeat(ROUNDS, spin);
}

APART void touch_some(void)
{
    for (int i = 0; i < 30 * GRANULE; i += GRANULE / 2)
        (void)table[i];
    for (int i = 30 * GRANULE; i < 35 * GRANULE; i += GRANULE / 2)
        table[i] = 1;
}

/* Only the first byte of each vector is active, so the second granule of each is not touched. */
APART void touch_with_sve(void)
{
    __asm__ volatile(".arch_extension sve; ptrue p0.b, vl1; ld1b z0.b, p0/z, [%0]; st1b z0.b, p0, [%1]"
                     :
                     : "r"(table + GRANULE - 1), "r"(table + 3 * (size_t)GRANULE - 1)
                     : "v0", "memory");
}

APART void touch_more_once(void)
{
    if (++counter.value == 4321)
        touch_some();
    __asm__ volatile("");
}

APART void good_caller(void)
{
    repeat(3 * ROUNDS, count); /* @good-caller */
    __asm__ volatile("");
}

APART void bad_caller(void)
{
    repeat(ROUNDS, make_syscall); /* @bad-caller */
    __asm__ volatile("");
}

static void two_callers(void)
{
    for (int i = 0; i < 2; i++) {
        good_caller();
        bad_caller();
    }
    __asm__ volatile("");
}

APART void call_the_first_time(void)
{
    if (counter.value++ == 0)
        failures.value = getppid();
}

static void without_a_lock(void)
{
    for (int i = 0; i < ROUNDS; i++) {
        bool is_elided = __tstart() == 0;
        getppid();
        if (is_elided)
            __tcommit();
    }
}

static void retrying(void)
{
    ignores_rtry = true;
    repeat(ROUNDS, make_syscall);
}

static jmp_buf landing;

APART void jump(void)
{
    _longjmp(landing, 1);
}

APART void jump_and_return(void)
{
    if (!_setjmp(landing))
        jump();
}

APART void call_after_jump(void)
{
    jump_and_return();
    counter.value += getppid(); /* @after-jump */
}

static void unlocked_twice(void)
{
    leave(enter());
    leave(!lock.value); /* @second-unlock */
    puts("not reached");
}

static void unlocked_twice_with_handler(void)
{
    signal(SIGILL, _exit);
    unlocked_twice();
}

/* Each library is unloaded before the next, which so gets its addresses. */
static void libraries(void)
{
    for (char **path = arguments; *path; path++) {
        void *library = dlopen(*path, RTLD_NOW);
        repeat(ROUNDS, (void (*)(void))dlsym(library, "section"));
        dlclose(library);
    }
}

/* Each number has a call stack of its own. */
APART void descend(unsigned path, int depth)
{
    /* NOLINTBEGIN(bugprone-branch-clone) */
    void (*volatile again)(unsigned, int) = descend;
    if (depth == 0) {
        repeat(1, make_syscall);
    } else if (path % 2) {
        again(path / 2, depth - 1);
        failures.value++;
    } else {
        again(path / 2, depth - 1);
        counter.value++;
    }
    /* NOLINTEND(bugprone-branch-clone) */
}

static void many_stacks(void)
{
    for (unsigned path = 0; path < 2000; path++)
        descend(path, 11);
}

static void floating_point_flags(void)
{
    feclearexcept(FE_ALL_EXCEPT);
    many_stacks();
    printf("%d\n", fetestexcept(FE_ALL_EXCEPT));
}

/* ---- Two threads ---- */

static void (*attack)(void);
static int zeros[2];

static void *attacker(void *unused)
{
    while (!is_over.value) {
        attack(); /* @attack */
        usleep(200);
    }
    return unused;
}

/* Each transaction lasts until it has a conflict. */
APART void be_attacked(void (*how)(void), volatile long *place)
{
    pthread_t other;
    attack = how;
    pthread_create(&other, NULL, attacker, NULL);
    for (int i = 0; i < ROUNDS; i++) {
        if (__tstart() == 0) {
            (void)*place; /* @victim */
            for (;;)
                __asm__ volatile("");
        }
    }
    is_over.value = true;
    pthread_join(other, NULL);
}

APART void store_first(void)
{
    neighbours[0] = 0; /* @store-first */
}

APART void store_second(void)
{
    neighbours[1] = 0; /* @store-second */
}

APART void store_across(void)
{
    __asm__ volatile("str xzr, [%0, #-4]" : : "r"(&neighbours[GRANULE / sizeof(long)]) : "memory");
}

APART void store_with_sve(void)
{
    __asm__ volatile(".arch_extension sve; ptrue p0.d, vl1; st1d z0.d, p0, [%0]" : : "r"(&neighbours[1])); /* @sve */
}

APART void store_next_granule(void)
{
    neighbours[GRANULE / sizeof(long)] = 0;
}

APART void commit_second(void)
{
    repeat(1, store_second);
}

APART void store_both(void)
{
    store_second();
    store_first();
    store_second();
}

APART void commit_both(void)
{
    repeat(1, store_both);
}

APART void read_into_first(void)
{
    if (write(zeros[1], "", 1) != 1 || read(zeros[0], (void *)neighbours, 1) != 1) /* @read */
        abort();
}

static void *contend(void *unused)
{
    repeat(20000, count);
    return unused;
}

static void contention(void)
{
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, contend, NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
}

static void *count_once(void *unused)
{
    repeat(1, count);
    return unused;
}

static void many_threads(void)
{
    for (int i = 0; i < 300; i++) {
        pthread_t thread;
        pthread_create(&thread, NULL, count_once, NULL);
        pthread_join(thread, NULL);
    }
}

/* ---- Processes and their ends ---- */

static void *count_for_ever(void *unused)
{
    for (;;)
        many_stacks();
    return unused;
}

static void start_busy_thread(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, count_for_ever, NULL);
}

static void fork_children(void)
{
    for (int rounds = 1; rounds <= ROUNDS; rounds++) {
        if (fork() == 0) {
            lock.value = 0;
            repeat(rounds, count);
            _exit(0);
        }
        wait(NULL);
    }
}

static void fork_idle_children(void)
{
    if (fork() == 0)
        _exit(0);
    wait(NULL);
    if (vfork() == 0) /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
        _exit(0);
    wait(NULL);
}

static void execute(void)
{
    execv(arguments[0], arguments);
    arguments++;
}

static void wait_for_signal(void)
{
    puts("ready");
    fflush(stdout);
    pause();
}

static void loop_in_transaction(void)
{
    puts("ready");
    fflush(stdout);
    repeat(1, spin);
}

static void lose_surroundings(void)
{
    if (chdir("/") != 0)
        abort();
    closefrom(0);
}

static void print_descriptor(void)
{
    printf("%d\n", dup(0));
}

/* clang-format off */
static const struct {
    const char *name;
    void (*section)(void); /* Run under the lock, `rounds` times; */
    int rounds;
    void (*attack)(void);  /* or by another thread, against a transaction that has read neighbours[0]; */
    void (*whole)(void);   /* or as it is. */
} cases[] = {
    { "count", .section = count, .rounds = ROUNDS },
    { "count-long", .section = count, .rounds = 1000000 },
    { "system-call", .section = make_syscall, .rounds = ROUNDS },
    { "cancel", .section = cancel, .rounds = ROUNDS },
    { "fault", .section = fault, .rounds = ROUNDS },
    { "instruction", .section = synchronise, .rounds = ROUNDS },
    { "read-set-full", .section = read_table, .rounds = ROUNDS },
    { "write-set-full", .section = write_table, .rounds = ROUNDS },
    { "nesting", .section = nest, .rounds = ROUNDS },
    { "breakpoint", .section = trap, .rounds = ROUNDS },
    { "shared-memory", .section = read_shared, .rounds = ROUNDS },
    { "shared-memory-late", .section = read_shared_late, .rounds = 2000 + ROUNDS },
    { "sizes", .section = touch_some, .rounds = 5000 },
    { "lanes", .section = touch_with_sve, .rounds = ROUNDS },
    { "larger-once", .section = touch_more_once, .rounds = 5000 },
    { "first-time", .section = call_the_first_time, .rounds = ROUNDS },
    { "only-once", .section = make_syscall, .rounds = 1 },
    { "after-jump", .section = call_after_jump, .rounds = ROUNDS },
    { "same-bytes", .attack = store_first },
    { "other-bytes", .attack = store_second },
    { "across-granules", .attack = store_across },
    { "next-granule", .attack = store_next_granule },
    { "other-bytes-committed", .attack = commit_second },
    { "both-committed", .attack = commit_both },
    { "other-bytes-sve", .attack = store_with_sve },
    { "kernel", .attack = read_into_first },
    { "signal", .whole = interrupted },
    { "two-callers", .whole = two_callers },
    { "no-lock", .whole = without_a_lock },
    { "retrying", .whole = retrying },
    { "unlocked-twice", .whole = unlocked_twice },
    { "unlocked-twice-handled", .whole = unlocked_twice_with_handler },
    { "libraries", .whole = libraries },
    { "flags", .whole = floating_point_flags },
    { "contention", .whole = contention },
    { "many-threads", .whole = many_threads },
    { "busy-thread", .whole = start_busy_thread },
    { "fork", .whole = fork_children },
    { "fork-idle", .whole = fork_idle_children },
    { "exec", .whole = execute },
    { "wait", .whole = wait_for_signal },
    { "loop", .whole = loop_in_transaction },
    { "abort", .whole = abort },
    { "close-all", .whole = lose_surroundings },
    { "descriptor", .whole = print_descriptor },
};
/* clang-format on */

static void run_case(const char *name)
{
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        if (strcmp(cases[i].name, name) != 0)
            continue;
        if (cases[i].section)
            repeat(cases[i].rounds, cases[i].section);
        else if (cases[i].attack)
            be_attacked(cases[i].attack, neighbours);
        else
            cases[i].whole();
    }
}

/* Under a limit on the size of files, tmemu cannot make the one through which it isolates shared memory. */
static void map_memory_that_cannot_be_isolated(void)
{
    struct rlimit limit;

    getrlimit(RLIMIT_FSIZE, &limit);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){ 1 << 20, limit.rlim_max });
    shared_page = mmap(NULL, GRANULE, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
}

/* Runs each case that is named. A number is the exit status. */
int main(int count, char **words)
{
    for (int i = 1; i < count; i++)
        if (strstr(words[i], "shared-memory"))
            map_memory_that_cannot_be_isolated();
    if (pipe(zeros) != 0)
        abort();
    for (arguments = words + 1; *arguments;)
        run_case(*arguments++);
    return (int)strtol(words[count - 1], NULL, 10);
}
