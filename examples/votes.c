/* Counts votes under one ordinary mutex, with a thread on each core. docs/debugging.md asks whether eliding it pays. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#ifndef VOTES
#define VOTES 48000
#endif

enum {
    CANDIDATES = 4096,
    MOST_THREADS = 256,
};

static struct Candidate {
    _Alignas(64) long votes;
    unsigned long checksum;
} * candidates;

static _Alignas(64) pthread_mutex_t ballot_lock = PTHREAD_MUTEX_INITIALIZER;
static _Alignas(64) long turnout;
static _Alignas(64) long thread_count;

static void cast(struct Candidate *candidate)
{
    pthread_mutex_lock(&ballot_lock);
    turnout++;
    candidate->votes++;
    for (int round = 0; round < 40; round++)
        candidate->checksum = candidate->checksum * 31 + round;
    pthread_mutex_unlock(&ballot_lock);
}

static void *vote(void *first_seed)
{
    unsigned seed = *(unsigned *)first_seed;

    for (long i = 0; i < VOTES / thread_count; i++)
        cast(&candidates[rand_r(&seed) % CANDIDATES]);
    return NULL;
}

static double milliseconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

int main(void)
{
    pthread_t threads[MOST_THREADS];
    unsigned seeds[MOST_THREADS];
    long cores = sysconf(_SC_NPROCESSORS_ONLN), count = cores < MOST_THREADS ? cores : MOST_THREADS;

    thread_count = count;
    candidates = aligned_alloc(_Alignof(struct Candidate), CANDIDATES * sizeof *candidates);
    for (int i = 0; i < CANDIDATES; i++)
        candidates[i] = (struct Candidate){ 0 };
    double start = milliseconds();
    for (long i = 0; i < count; i++) {
        seeds[i] = i;
        pthread_create(&threads[i], NULL, vote, &seeds[i]);
    }
    for (long i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    printf("%ld votes on %ld cores in %.1f ms\n", turnout, count, milliseconds() - start);
    return 0;
}
