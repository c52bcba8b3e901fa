/* Prints a digest of many small loops, for each type of element and for lengths that leave every kind of tail. */
#include <stdint.h>
#include <stdio.h>
#include <tgmath.h>

enum {
    LONGEST = 70,
    ROOM = 4 * LONGEST + 8,
};

/* X(type, name, statement): `a` is written, `b` and `c` are read, `k` holds indices, and `s` is a sum. */
#define ANY_LOOPS(X, T)                                                  \
    X(T, multiply_add, a[i] += b[i] * c[i])                              \
    X(T, divide, a[i] = b[i] / (k[i] + 1))                               \
    X(T, clamp, a[i] = b[i] < 10 ? 10 : b[i] > c[i] ? c[i] : b[i])       \
    X(T, store_if, if (b[i] > c[i]) a[i] = b[i] - c[i])                  \
    X(T, gather, a[i] = b[k[i]])                                         \
    X(T, scatter, a[k[i]] = b[i])                                        \
    X(T, reverse, a[i] = b[n - i])                                       \
    X(T, pairs, a[2 * i] = b[2 * i + 1]; a[2 * i + 1] = b[2 * i] + c[i]) \
    X(T, triples, a[i] = b[3 * i] + b[3 * i + 1] - b[3 * i + 2])         \
    X(T, count_up, a[i] = 3 * i + 1)                                     \
    X(T, from_narrow, a[i] = (int8_t)k[i] - 7)                           \
    X(T, sum, s += b[i])                                                 \
    X(T, sum_if, s += b[i] > 20 ? c[i] : 0)                              \
    X(T, last_if, s = b[i] > 100 ? c[i] : s)

#define INTEGER_LOOPS(X, T)                                            \
    ANY_LOOPS(X, T)                                                    \
    X(T, shifts, a[i] = (b[i] >> (c[i] & 7)) ^ (c[i] / 8))             \
    X(T, average, a[i] = (b[i] + c[i] + 1) >> 1)                       \
    X(T, high_product, a[i] = ((int64_t)b[i] * c[i]) >> 4 * sizeof(T)) \
    X(T, distance, s += b[i] > c[i] ? b[i] - c[i] : c[i] - b[i])       \
    X(T, dot, s += b[i] * c[i])                                        \
    X(T, through_float, a[i] = (int32_t)((int16_t)b[i] * 0.37f))

#define FLOAT_LOOPS(X, T)                                      \
    ANY_LOOPS(X, T)                                            \
    X(T, root, a[i] = sqrt(fabs(b[i])) - floor(c[i]))          \
    X(T, extremes, a[i] = fmax(b[i], c[i]); s = fmin(s, b[i])) \
    X(T, through_integer, a[i] = (int32_t)b[i] % 5)

#define ALL_LOOPS(X)          \
    INTEGER_LOOPS(X, uint8_t) \
    INTEGER_LOOPS(X, int16_t) \
    INTEGER_LOOPS(X, int32_t) INTEGER_LOOPS(X, uint64_t) FLOAT_LOOPS(X, float) FLOAT_LOOPS(X, double)

static uint64_t seed = 1;
static int32_t indices[ROOM];

static uint32_t next_random(void)
{
    seed = seed * 0x5851f42d4c957f2d + 1;
    return seed >> 32;
}

static uint64_t mix(uint64_t digest, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        digest = (digest ^ ((const uint8_t *)bytes)[i]) * 0x100000001b3;
    return digest;
}

/* Integers of any size, and floats with a fraction. */
#define DEFINE_RUNNER(T)                                                                                       \
    static __attribute__((noinline)) void run_##T(const char *name,                                            \
                                                  T (*loop)(T *, const T *, const T *, const int32_t *, long)) \
    {                                                                                                          \
        static T arrays[3 * ROOM];                                                                             \
        uint64_t digest = 0;                                                                                   \
        for (int i = 0; i < 3 * ROOM; i++)                                                                     \
            arrays[i] = (T)((int32_t)next_random() >> next_random() % 28) / (T)3;                              \
        for (long n = 0; n <= LONGEST; n++) {                                                                  \
            T sum = loop(arrays, arrays + ROOM, arrays + 2 * ROOM, indices, n);                                \
            digest = mix(mix(digest, &sum, sizeof sum), arrays, ROOM * sizeof(T));                             \
        }                                                                                                      \
        printf("%s %s %016lx\n", #T, name, digest);                                                            \
    }

DEFINE_RUNNER(uint8_t)
DEFINE_RUNNER(int16_t)
DEFINE_RUNNER(int32_t)
DEFINE_RUNNER(uint64_t)
DEFINE_RUNNER(float)
DEFINE_RUNNER(double)

#define DEFINE_LOOP(T, name, statement)                                                                             \
    static T name##_##T(T *restrict a, const T *restrict b, const T *restrict c, const int32_t *restrict k, long n) \
    {                                                                                                               \
        T s = 0;                                                                                                    \
        (void)a, (void)b, (void)c, (void)k;                                                                         \
        for (long i = 0; i < n; i++) {                                                                              \
            statement;                                                                                              \
        }                                                                                                           \
        return s;                                                                                                   \
    }

ALL_LOOPS(DEFINE_LOOP)

int main(void)
{
    for (int i = 0; i < ROOM; i++)
        indices[i] = next_random() % ROOM;
#define RUN(T, name, statement) run_##T(#name, name##_##T);
    ALL_LOOPS(RUN)
    return 0;
}
