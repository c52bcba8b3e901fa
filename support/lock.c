/*
 * Invariant: the word is 0, or names the holder: one number for all threads, and one for each child of vfork(). Whoever
 * sleeps on it has first set HAS_SLEEPERS, and whoever has slept keeps that set, so a release wakes the next.
 * Tested by tests/support/test_stand_in.c.
 */
#include "support/lock.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    HAS_SLEEPERS = 1,
    ANY_THREAD = 2,
    SPINS_BEFORE_SLEEP = 100,
};

static uint32_t name_of(const StandIn *stand_in)
{
    return stand_in ? ANY_THREAD * (1 + (uint32_t)stand_in->tid) : ANY_THREAD;
}

static bool try_take(Lock *lock, uint32_t word)
{
    return atomic_compare_exchange_strong(&lock->word, &(uint32_t){ 0 }, word);
}

static void sleep_on(Lock *lock, uint32_t word)
{
    static const struct timespec patience = { .tv_sec = 1 };
    StandIn *stand_in = current_stand_in;
    int saved_errno = errno;

    /* If the parent was killed while one of its threads held the lock, the child cannot go on. */
    if (syscall(SYS_futex, &lock->word, FUTEX_WAIT_PRIVATE, word, stand_in ? &patience : NULL) != 0 &&
        errno == ETIMEDOUT && stand_in && stand_in_has_died(stand_in))
        kill(getpid(), SIGKILL);
    errno = saved_errno;
}

void lock_take_in_person(Lock *lock)
{
    uint32_t name = name_of(current_stand_in);

    for (unsigned i = 0; i < SPINS_BEFORE_SLEEP; i++) {
        if (atomic_load_explicit(&lock->word, memory_order_relaxed) == 0 && try_take(lock, name))
            return;
        __builtin_ia32_pause();
    }
    while (!try_take(lock, name | HAS_SLEEPERS)) {
        uint32_t word = lock->word;
        if (word && atomic_compare_exchange_strong(&lock->word, &word, word | HAS_SLEEPERS))
            sleep_on(lock, word | HAS_SLEEPERS);
    }
}

void lock_release_in_person(Lock *lock)
{
    if (atomic_exchange(&lock->word, 0) & HAS_SLEEPERS)
        syscall(SYS_futex, &lock->word, FUTEX_WAKE_PRIVATE, 1);
}

void lock_recover(Lock *lock, const StandIn *stand_in)
{
    if ((lock->word & ~HAS_SLEEPERS) == name_of(stand_in))
        lock->word = 0;
    /* The child may also have died before it woke a sleeper, or after it was woken itself. */
    syscall(SYS_futex, &lock->word, FUTEX_WAKE_PRIVATE, INT_MAX);
}
