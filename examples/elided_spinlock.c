/*
 * Arm's usual spinlock, elided. As a lock it is right, and so is the elision, but together they need a barrier (Chong,
 * Sorensen and Wickerson, PLDI 2018). LDAXR orders the critical section after the load of the lock, and not after the
 * store that takes it. So the holder can read the counter, a transaction can still find the lock free and commit, and
 * the holder then overwrites its work.
 *
 *     aarch64-linux-gnu-gcc -O2 -g -march=armv8-a+tme -pthread elided_spinlock.c -o elided_spinlock
 *     tmemu --explore --weak-memory ./elided_spinlock                 # passes
 *     tmemu --explore --weak-memory ./elided_spinlock --no-barrier    # loses an update
 */
#include <arm_acle.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum {
    THREADS = 2,
    SECTIONS_PER_THREAD = 100,
    GRANULE = 64,
    LOCK_IS_HELD = _TMFAILURE_RTRY | 1,
};

static _Alignas(GRANULE) uint32_t lock;
static _Alignas(GRANULE) long counter;
static bool has_barrier;

static void take_lock(void)
{
    uint32_t scratch;

    __asm__ volatile("1: ldaxr %w0, %1\n"
                     "   cbnz  %w0, 1b\n"
                     "   stxr  %w0, %w2, %1\n"
                     "   cbnz  %w0, 1b"
                     : "=&r"(scratch), "+Q"(lock)
                     : "r"(1)
                     : "memory");
    if (has_barrier)
        __asm__ volatile("dmb ish" ::: "memory");
}

/* Returns whether the section runs as a transaction. */
static bool enter(bool may_elide)
{
    if (may_elide && __tstart() == 0) {
        if (__atomic_load_n(&lock, __ATOMIC_ACQUIRE))
            __tcancel(LOCK_IS_HELD);
        return true;
    }
    take_lock();
    return false;
}

static void leave(bool is_elided)
{
    if (is_elided)
        __tcommit();
    else
        __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
}

/* Every other section takes the lock, as one that had to make a system call would. */
static void *count(void *unused)
{
    for (int i = 0; i < SECTIONS_PER_THREAD; i++) {
        bool is_elided = enter(i % 2);
        counter++;
        leave(is_elided);
    }
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t threads[THREADS];

    has_barrier = argc < 2 || strcmp(argv[1], "--no-barrier") != 0;
    for (int i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, count, NULL) != 0)
            return 2;
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    printf("counted %ld of %d\n", counter, THREADS * SECTIONS_PER_THREAD);
    return counter != (long)THREADS * SECTIONS_PER_THREAD;
}
