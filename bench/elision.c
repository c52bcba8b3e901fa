/* elision TRANSFERS THREADS ATTEMPTS: moves money between accounts under one lock, elided in that many attempts. */
#include "bench/bench.h"

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

enum {
    ACCOUNTS = 1024
};

static struct {
    _Alignas(64) int64_t balance;
} accounts[ACCOUNTS];
static struct {
    _Alignas(64) atomic_int held;
} lock;
static long transfers, attempts;

static void wait_until_free(void)
{
    for (unsigned spins = 1; atomic_load_explicit(&lock.held, memory_order_relaxed); spins++) {
        if (spins % 1024 == 0)
            sched_yield();
    }
}

#ifdef __ARM_FEATURE_TME
#include <arm_acle.h>

static bool begin_elided(void)
{
    for (long i = 0; i < attempts; i++) {
        uint64_t status = __tstart();

        if (status == 0) {
            if (atomic_load_explicit(&lock.held, memory_order_acquire))
                __tcancel(_TMFAILURE_RTRY);
            return true;
        }
        if (!(status & _TMFAILURE_RTRY))
            break;
        wait_until_free();
    }
    return false;
}

static void end_elided(void)
{
    __tcommit();
}
#else
static bool begin_elided(void)
{
    return false;
}

static void end_elided(void)
{
}
#endif

static void *work(void *word)
{
    uint64_t seed = *(uint64_t *)word, locked = 0;

    for (long i = 0; i < transfers; i++) {
        uint32_t from = next_random(&seed) % ACCOUNTS, to = next_random(&seed) % ACCOUNTS;
        bool elided = begin_elided();

        if (!elided) {
            while (atomic_exchange_explicit(&lock.held, 1, memory_order_acquire))
                wait_until_free();
            /* Without it, Arm lets this section overlap an elided one. */
            if (attempts > 0)
                atomic_thread_fence(memory_order_seq_cst);
        }
        accounts[from].balance -= i;
        accounts[to].balance += i;
        if (elided)
            end_elided();
        else
            atomic_store_explicit(&lock.held, 0, memory_order_release);
        locked += !elided;
    }
    *(uint64_t *)word = locked;
    return NULL;
}

int main(int argc, char **argv)
{
    uint64_t digest = 0;
    long threads = argument(argc, argv, 2);

    transfers = argument(argc, argv, 1);
    attempts = argument(argc, argv, 3);
    uint64_t locked = sum_over_threads(threads, work);
    if (attempts > 0)
        fprintf(stderr, "%.1f%% elided\n", 100 - 100.0 * locked / (threads * transfers));
    /* The balances do not depend on the order of the transfers, only on none being lost. */
    for (int i = 0; i < ACCOUNTS; i++)
        digest = mix(digest, accounts[i].balance);
    return print_digest(digest);
}
