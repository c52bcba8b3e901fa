/* Pseudo-random numbers for a scheduled run. Each use has a stream of its own, so that none shifts another's. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum Stream {
    STREAM_SWITCHES,
    STREAM_FAILURES,
    STREAM_ADDRESSES,
    STREAM_BYTES,
    STREAM_IDS,
    STREAM_DATE,
    STREAM_CHILDREN,
    STREAM_WEAK_MEMORY,
    STREAM_FOCUS,
    STREAM_TACTIC,
    STREAM_PLANS,
    STREAM_WAITS,
} Stream;

typedef struct Random {
    uint64_t state;
} Random;

/* SplitMix64. */
static inline uint64_t random_next(Random *random)
{
    uint64_t x = random->state += 0x9e3779b97f4a7c15;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

static inline Random random_stream(uint64_t seed, Stream stream)
{
    Random of_seed = { seed }, of_stream = { random_next(&of_seed) + stream };
    return (Random){ random_next(&of_stream) };
}

static inline uint64_t random_below(Random *random, uint64_t limit)
{
    return random_next(random) % limit;
}

static inline bool random_one_in(Random *random, uint64_t count)
{
    return random_below(random, count) == 0;
}

/* A power of two from 2^least to 2^most. */
static inline uint64_t random_scale(Random *random, unsigned least, unsigned most)
{
    return UINT64_C(1) << (least + random_below(random, most - least + 1));
}
