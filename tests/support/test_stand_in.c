#include "support/lock.h"

#include <criterion/criterion.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    KILLS = 300,
    THREADS = 4,
    ROUNDS = 50000,
};

static Lock lock, personal_lock;
static volatile unsigned first, second; /* Equal whenever `lock` is free. */
static _Atomic pid_t victim;

static void count_both(void)
{
    lock_take(&lock);
    first++;
    for (volatile unsigned turn = 0; turn < 50; turn++)
        continue;
    second++;
    lock_release(&lock);
}

static void *count_often(void *unused)
{
    for (unsigned i = 0; i < ROUNDS; i++)
        count_both();
    return unused;
}

Test(lock, excludes_other_threads, .timeout = 60)
{
    pthread_t threads[THREADS];

    for (unsigned i = 0; i < THREADS; i++)
        cr_assert(pthread_create(&threads[i], NULL, count_often, NULL) == 0);
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    cr_expect(first == THREADS * ROUNDS && second == first);
}

/* The sanitizers' run-time libraries know nothing of a second process in their memory. */
#if !defined(__has_feature)
#define __has_feature(feature) 0 /* NOLINT(bugprone-reserved-identifier) */
#endif
#if !__has_feature(address_sanitizer) && !__has_feature(thread_sanitizer)

static void run_child(int (*body)(void *))
{
    static _Alignas(16) char stack[64 << 10];
    static StandIn stand_in;

    stand_in_init(&stand_in);
    current_stand_in = &stand_in;
    pid_t child =
        clone(body, stack + sizeof stack, CLONE_VM | CLONE_CHILD_CLEARTID | SIGCHLD, NULL, NULL, NULL, &stand_in.turn);
    if (child > 0)
        stand_in_serve(&stand_in);
    current_stand_in = NULL;
    lock_recover(&personal_lock, &stand_in);
    cr_assert(waitpid(child, NULL, 0) == child);
}

static int count_until_killed(void *unused)
{
    stand_in_accept(current_stand_in);
    for (victim = getpid();;) {
        lock_take_in_person(&personal_lock);
        count_both();
        lock_release_in_person(&personal_lock);
    }
    return unused != NULL;
}

static void *kill_each(void *unused)
{
    for (unsigned i = 0; i < KILLS; i++) {
        pid_t child;
        while (!(child = atomic_exchange(&victim, 0)))
            sched_yield();
        usleep(i % 50);
        kill(child, SIGKILL);
    }
    return unused;
}

Test(stand_in, finishes_what_a_killed_child_has_begun, .timeout = 60)
{
    pthread_t killer;

    cr_assert(pthread_create(&killer, NULL, kill_each, NULL) == 0);
    for (unsigned i = 0; i < KILLS; i++) {
        run_child(count_until_killed);
        cr_assert(first == second && lock.word == 0 && personal_lock.word == 0);
    }
    pthread_join(killer, NULL);
    cr_expect(first > 0);
}

static pid_t outside, inside, asked;

static int note_processes(void *unused)
{
    stand_in_accept(current_stand_in);
    lock_take(&lock);
    inside = getpid();
    asked = (pid_t)stand_in_system_call(SYS_getpid, (const uint64_t[6]){ 0 });
    lock_release(&lock);
    outside = getpid();
    return unused != NULL;
}

Test(stand_in, runs_the_critical_section_but_leaves_system_calls_to_the_child, .timeout = 60)
{
    run_child(note_processes);
    cr_expect(inside == getpid() && outside != inside && asked == outside);
}
#endif
