/* What the benchmark programs share. Each takes its amount of work as arguments, and prints a digest of its result. */
#pragma once

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_THREADS = 256
};

static inline long argument(int argc, char **argv, int index)
{
    char *end = NULL;
    long value = index < argc ? strtol(argv[index], &end, 10) : -1;

    if (value < 0 || *end) {
        fprintf(stderr, "%s: argument %d must be a count\n", argv[0], index);
        exit(2);
    }
    return value;
}

static inline uint32_t next_random(uint64_t *state)
{
    *state = *state * 0x5851f42d4c957f2d + 1;
    return *state >> 32;
}

static inline uint64_t mix(uint64_t digest, uint64_t value)
{
    return (digest ^ value) * 0x100000001b3 + (digest >> 29);
}

static inline int print_digest(uint64_t digest)
{
    printf("%016" PRIx64 "\n", digest);
    return 0;
}

/* Each thread gets a word that holds its index, and leaves its result there. Returns their sum. */
static inline uint64_t sum_over_threads(long count, void *(*body)(void *word))
{
    pthread_t threads[MAX_THREADS];
    uint64_t words[MAX_THREADS], sum = 0;

    for (long i = 0; i < count; i++) {
        if (i == MAX_THREADS)
            abort();
        words[i] = i;
        if (pthread_create(&threads[i], NULL, body, &words[i]) != 0)
            abort();
    }
    for (long i = 0; i < count; i++) {
        pthread_join(threads[i], NULL);
        sum += words[i];
    }
    return sum;
}
