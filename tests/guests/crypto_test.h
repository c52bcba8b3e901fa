/* What the suites of cryptographic algorithms share. */
#pragma once

#include "tests/guests/guest_test.h"

#define TEST_ON_EACH_HOST(name)                            \
    static void name(void);                                \
    TEST(name##_natively)                                  \
    {                                                      \
        name();                                            \
    }                                                      \
    TEST_WITH(name##_without_avx2, "--host-without=avx2")  \
    {                                                      \
        name();                                            \
    }                                                      \
    TEST_WITH(name##_on_a_bare_host, "--host-without=all") \
    {                                                      \
        name();                                            \
    }                                                      \
    static void name(void)

enum {
    MILLION = 1000000,
};

/* Keeps the compiler from working out the answer. */
#define OPAQUE(value) __asm__ volatile("" : "+m"(value))

static inline const char *hex(const void *bytes, size_t size)
{
    static char text[129];

    for (size_t i = 0; i < size; i++)
        sprintf(&text[2 * i], "%02x", ((const uint8_t *)bytes)[i]);
    return text;
}

static inline unsigned nth_prime(unsigned index)
{
    unsigned prime = 1;
    for (unsigned found = 0; found <= index;) {
        unsigned divisor = 2;
        for (prime++; prime % divisor != 0;)
            divisor++;
        found += divisor == prime;
    }
    return prime;
}

/* The first 64 bits of the fraction of the square or cube root of the prime with this index. */
static inline uint64_t root_of_prime(unsigned index, unsigned degree)
{
    enum {
        LIMBS = 8 /* Of 32 bits. */
    };
    unsigned prime = nth_prime(index);
    unsigned __int128 root = 0;

    for (int bit = 68; bit >= 0; bit--) {
        unsigned __int128 trial = root | (unsigned __int128)1 << bit;
        uint32_t power[LIMBS] = { 1 };
        for (unsigned i = 0; i < degree; i++) {
            unsigned __int128 carry = 0;
            for (unsigned limb = 0; limb < LIMBS; limb++, carry >>= 32)
                power[limb] = carry += power[limb] * trial;
        }
        root = power[2 * degree] < prime ? trial : root;
    }
    return root;
}
