/* A thread that is alone, or whose fellows all sleep, stores in place. Nothing may ever see that it does. */
#include "tests/guests/htm/tme.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <sys/time.h>

/* An undone store restores a whole word, so the first two share one. */
static _Alignas(64) volatile struct {
    uint32_t flag, neighbour;
    long up, down;
} shared;
static _Alignas(64) volatile int finished;

/* The flag is up for most of the time, but never in a state that is committed. */
static void flicker(long round)
{
    uint64_t status = TRANSACTION({
        shared.flag = 1;
        shared.up++;
        idle(20);
        if (round % 64 == 0)
            __tcancel(0);
        shared.down--;
        shared.flag = 0;
    });
    CHECK(status != (round % 64 ? CANCELLED : COMMITTED));
}

static void flicker_until_finished(void)
{
    for (long round = 0; !finished; round++)
        flicker(round);
    CHECK_EQ(shared.up + shared.down, 0);
}

static void flicker_or_wake(int index)
{
    if (index == 0) {
        flicker_until_finished();
        return;
    }
    for (uint32_t wakes = 0; wakes < 300; wakes++) {
        usleep(1000);
        for (int i = 0; i < 50; i++)
            CHECK_EQ(shared.flag, 0);
        if (index == 1)
            CHECK_EQ(shared.neighbour++, wakes);
    }
    finished = true;
}

TEST_WITH(waking_threads_see_only_what_is_committed_and_lose_no_store, "mode=solo")
{
    run_threads(3, flicker_or_wake);
}

static volatile unsigned flags_seen;

static void note_flag(int number)
{
    (void)number;
    flags_seen += shared.flag;
    finished = ++shared.neighbour >= 200;
}

TEST_WITH(signal_handlers_see_only_what_is_committed, "mode=solo")
{
    signal(SIGALRM, note_flag);
    CHECK_EQ(setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 500 }, { 0, 500 } }, NULL), 0);
    flicker_until_finished();
    CHECK_EQ(flags_seen, 0);
}

static void *wait_on_flag(void *unused)
{
    for (;;)
        CHECK(syscall(SYS_futex, &shared.flag, FUTEX_WAIT_PRIVATE, 0, NULL) == 0 || errno == EINTR);
    return unused;
}

static void finish(int number)
{
    finished = number;
}

/* The kernel compares the word again each time that the process is continued. */
TEST_WITH(futex_wait_compares_only_what_is_committed, "mode=solo")
{
    pid_t parent = getpid();
    pthread_t waiter;

    signal(SIGUSR1, finish);
    if (fork() == 0) {
        for (int i = 0; i < 50; i++) {
            usleep(3000);
            kill(parent, SIGSTOP);
            usleep(500);
            kill(parent, SIGCONT);
        }
        _exit(kill(parent, SIGUSR1));
    }
    CHECK_EQ(pthread_create(&waiter, NULL, wait_on_flag, NULL), 0);
    flicker_until_finished();
}

enum {
    LOCKS = 2000
};

/* As the thread ends, the kernel walks this list, which takes it a while, and then clears the word. */
static void *end_slowly(void *unused)
{
    static struct {
        struct robust_list link;
        uint32_t word;
    } locks[LOCKS];
    static struct robust_list_head head = { .list = { &locks[0].link }, .futex_offset = sizeof(struct robust_list) };
    pid_t self = gettid();

    for (int i = 0; i < LOCKS; i++) {
        locks[i].link.next = i + 1 < LOCKS ? &locks[i + 1].link : &head.list;
        locks[i].word = FUTEX_WAITERS | self;
    }
    syscall(SYS_set_robust_list, &head, sizeof head);
    syscall(SYS_set_tid_address, &shared.neighbour);
    syscall(SYS_exit, 0);
    return unused;
}

TEST(kernels_write_at_the_end_of_a_thread_is_isolated)
{
    pthread_attr_t attributes;
    cpu_set_t others, own;

    /* On one core, a thread would end without a pause. */
    CHECK_EQ(sched_getaffinity(0, sizeof others, &others), 0);
    CPU_ZERO(&own);
    CPU_SET(sched_getcpu(), &own);
    CPU_XOR(&others, &others, &own);
    CHECK_EQ(sched_setaffinity(0, sizeof own, &own), 0);
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof others, CPU_COUNT(&others) ? &others : &own);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN);
    for (int round = 0; round < 100; round++) {
        pthread_t thread;
        shared.neighbour = 1;
        CHECK_EQ(pthread_create(&thread, &attributes, end_slowly, NULL), 0);
        for (uint32_t first = 1, second = 1; second;) {
            TRANSACTION(first = shared.neighbour; idle(20); second = shared.neighbour);
            CHECK_EQ(first, second);
        }
    }
}

TEST(discarded_store_never_becomes_code)
{
    static const uint32_t return_1[] = { 0x52800020, 0xd65f03c0 }, mov_2 = 0x52800040;
    uint32_t *code = map_pages(1, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE);
    int (*function)(void) = (int (*)(void))code, result = 0;

    memcpy(code, return_1, sizeof return_1);
    __builtin___clear_cache((char *)code, (char *)(code + 2));
    CHECK_EQ(TRANSACTION(shared.up++), COMMITTED);
    CHECK_EQ(TRANSACTION(*(volatile uint32_t *)code = mov_2; function(); __tcancel(0)), CANCELLED);
    for (int i = 0; i < 5; i++) {
        CHECK_EQ(TRANSACTION(result = function()), COMMITTED);
        CHECK_EQ(result, 1);
    }
}
