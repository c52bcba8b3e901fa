/* Linux under --schedule. The host kernel runs the same cases, but for those that would take it hours. */
#define SUITE_OPTIONS "--schedule=1 --time-limit=50"
#include "tests/guests/linux_test.h"

#include <poll.h>
#include <semaphore.h>
#include <sys/timerfd.h>
#include <time.h>

enum {
    MILLISECOND = 1000000,
    BULK = 300000, /* More than a pipe holds. */
};

static int ends[2];
static atomic_int flag;
static pthread_mutex_t mutex;

static pthread_t start(void *(*body)(void *))
{
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, body, NULL), 0);
    return thread;
}

static long now(void)
{
    struct timespec time;
    CHECK_OK(clock_gettime(CLOCK_MONOTONIC, &time));
    return time.tv_sec * 1000L * MILLISECOND + time.tv_nsec;
}

static void *write_bulk(void *nothing)
{
    static char bytes[BULK];
    CHECK_EQ(write(ends[1], bytes, sizeof bytes), sizeof bytes);
    close(ends[1]);
    return nothing;
}

TEST(both_ends_of_a_pipe_may_block)
{
    char bytes[PAGE];
    long total = 0;
    CHECK_OK(pipe(ends));
    pthread_t writer = start(write_bulk);
    for (ssize_t size; (size = read(ends[0], bytes, sizeof bytes)) > 0;)
        total += size;
    CHECK_EQ(total, BULK);
    pthread_join(writer, NULL);
}

static void *raise_flag_later(void *nothing)
{
    usleep(2000);
    flag = 1;
    return nothing;
}

TEST(a_spinning_thread_lets_others_run)
{
    pthread_t other = start(raise_flag_later);
    while (!flag)
        continue;
    pthread_join(other, NULL);
}

TEST(poll_times_out_with_the_clock_past_its_deadline)
{
    CHECK_OK(pipe(ends));
    long before = now();
    CHECK_EQ(poll(&(struct pollfd){ .fd = ends[0], .events = POLLIN }, 1, 20), 0);
    CHECK(now() - before >= 20L * MILLISECOND);
}

static void note_sender(int number, siginfo_t *info, void *context)
{
    (void)number;
    (void)context;
    flag = info->si_pid;
}

static void *wait_for_signal(void *nothing)
{
    sem_t never;
    sem_init(&never, 0, 0);
    CHECK_ERRNO(sem_wait(&never), EINTR);
    return nothing;
}

TEST(a_signal_ends_another_threads_wait)
{
    on_signal(SIGUSR1, 0, note_sender);
    pthread_t waiter = start(wait_for_signal);
    while (pthread_tryjoin_np(waiter, NULL) != 0) {
        pthread_kill(waiter, SIGUSR1);
        usleep(1000);
    }
    CHECK_EQ(flag, getpid());
}

TEST(a_timer_interrupts_a_read)
{
    char byte;
    CHECK_OK(pipe(ends));
    on_signal(SIGALRM, 0, note_sender);
    start_timer(5000, 5000);
    CHECK_ERRNO(read(ends[0], &byte, 1), EINTR);
}

TEST(a_timer_descriptor_counts_its_expirations)
{
    int timer = timerfd_create(CLOCK_MONOTONIC, 0);
    uint64_t count;
    CHECK_OK(timerfd_settime(timer, 0, &(struct itimerspec){ { 0, MILLISECOND }, { 0, MILLISECOND } }, NULL));
    usleep(10500);
    CHECK_EQ(read(timer, &count, sizeof count), sizeof count);
    CHECK(count >= 10);
}

static void *die_holding(void *nothing)
{
    CHECK_EQ(pthread_mutex_lock(&mutex), 0);
    flag = 1;
    usleep(2000);
    return nothing;
}

TEST(a_robust_mutex_passes_from_a_dead_owner)
{
    for (int protocol = PTHREAD_PRIO_NONE; protocol <= PTHREAD_PRIO_INHERIT; protocol++) {
        pthread_mutexattr_t attributes;
        pthread_mutexattr_init(&attributes);
        pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
        pthread_mutexattr_setprotocol(&attributes, protocol);
        CHECK_EQ(pthread_mutex_init(&mutex, &attributes), 0);
        flag = 0;
        pthread_t owner = start(die_holding);
        while (!flag)
            sched_yield();
        CHECK_EQ(pthread_mutex_lock(&mutex), EOWNERDEAD);
        CHECK_EQ(pthread_mutex_consistent(&mutex), 0);
        CHECK_EQ(pthread_mutex_unlock(&mutex), 0);
        pthread_join(owner, NULL);
    }
}

TEST(a_child_knows_its_parent_after_exec)
{
    char parent[20];
    if (role()) {
        pthread_join(start(raise_flag_later), NULL);
        CHECK_EQ(getppid(), strtol(role(), NULL, 10));
        CHECK_OK(kill(getppid(), 0));
        _exit(7);
    }
    snprintf(parent, sizeof parent, "%d", getpid());
    pthread_t other = start(raise_flag_later);
    pid_t child = fork();
    if (child == 0)
        exec_again(parent);
    CHECK_EXITS(status_of(child), 7);
    pthread_join(other, NULL);
}

#ifdef __aarch64__
TEST(idle_time_is_skipped)
{
    long before = now();
    CHECK_EQ(sleep(10000), 0);
    CHECK_EQ(poll(NULL, 0, 10000 * 1000), 0);
    CHECK_EQ((now() - before) / (1000L * MILLISECOND), 20000);
}

TEST_WITH(the_counter_counts_each_instruction, "--hot-threshold=3")
{
    for (long turns = 1; turns < 100000; turns += turns / 2 + 1) {
        long before, after, left = turns;
        __asm__ volatile("mrs %0, cntvct_el0; 1: nop; subs %2, %2, #1; b.ne 1b; mrs %1, cntvct_el0"
                         : "=&r"(before), "=&r"(after), "+r"(left)
                         :
                         : "cc");
        CHECK_EQ(after - before, 3 * turns + 1);
    }
}
#endif
