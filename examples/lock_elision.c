/*
 * Threads move money between accounts that one lock protects. Each critical section first runs as a transaction that
 * only reads the lock, so sections that touch different accounts run in parallel. One that cannot commit takes the
 * lock.
 *
 *     aarch64-linux-gnu-gcc -O2 -march=armv8-a+tme -pthread lock_elision.c -o lock_elision
 *     tmemu ./lock_elision
 *     tmemu --tx-fail=1 ./lock_elision    # no transaction commits, and the result must still be right
 */
#include "elided_lock.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    THREADS = 4,
    SECTIONS_PER_THREAD = 250000,
    ACCOUNTS = 256,
    AUDIT_PERIOD = 1000,
};

static struct {
    _Alignas(GRANULE) long balance;
    long transfers;
} accounts[ACCOUNTS];

static atomic_long elided_sections, failed_audits;

static long total_balance(void)
{
    long total = 0;
    for (int i = 0; i < ACCOUNTS; i++)
        total += accounts[i].balance;
    return total;
}

static void *work(void *first_seed)
{
    unsigned seed = *(unsigned *)first_seed;
    long elided = 0;
    for (int section = 1; section <= SECTIONS_PER_THREAD; section++) {
        int from = rand_r(&seed) % ACCOUNTS, to = rand_r(&seed) % ACCOUNTS;

        acquire();
        accounts[from].balance -= section;
        accounts[from].transfers++;
        accounts[to].balance += section;
        bool audit_failed = section % AUDIT_PERIOD == 0 && total_balance() != 0;
        elided += release();

        if (audit_failed)
            failed_audits++;
    }
    elided_sections += elided;
    return NULL;
}

int main(void)
{
    struct {
        unsigned seed;
        pthread_t thread;
    } workers[THREADS];
    const long sections = (long)THREADS * SECTIONS_PER_THREAD;

    for (int i = 0; i < THREADS; i++) {
        workers[i].seed = i;
        if (pthread_create(&workers[i].thread, NULL, work, &workers[i].seed) != 0) {
            fputs("cannot start a thread\n", stderr);
            return EXIT_FAILURE;
        }
    }
    for (int i = 0; i < THREADS; i++)
        pthread_join(workers[i].thread, NULL);

    long transfers = 0;
    for (int i = 0; i < ACCOUNTS; i++)
        transfers += accounts[i].transfers;
    bool is_right = transfers == sections && total_balance() == 0 && failed_audits == 0;

    printf("%d threads ran %ld critical sections: %ld elided (%.1f%%), %ld under the lock\n", THREADS, sections,
           (long)elided_sections, 100.0 * elided_sections / sections, sections - elided_sections);
    puts(is_right ? "The accounts balance." : "The accounts do NOT balance.");
    return is_right ? EXIT_SUCCESS : EXIT_FAILURE;
}
