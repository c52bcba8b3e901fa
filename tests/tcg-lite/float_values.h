/* Random floating-point numbers that favour the corners. */
#pragma once

#include "tcg-lite/vector.h"

#include <glib.h>

static inline int random_below(GRand *random, int limit)
{
    return g_rand_int_range(random, 0, limit);
}

static inline uint64_t random_bits(GRand *random)
{
    uint64_t high = g_rand_int(random);

    return high << 32 | g_rand_int(random);
}

static inline int fraction_bits_of(IrSize size)
{
    return size == IR_SIZE_16 ? 10 : size == IR_SIZE_32 ? 23 : 52;
}

static inline bool is_nan_of(IrSize size, uint64_t bits)
{
    uint64_t magnitudes = ir_lane_sign(size) - 1;

    return (bits & magnitudes) > magnitudes >> fraction_bits_of(size) << fraction_bits_of(size);
}

static inline uint64_t random_float(GRand *random, IrSize size)
{
    int places = fraction_bits_of(size), bias = (int)(ir_lane_sign(size) >> (places + 1)) - 1;
    /* Where numbers, their products and their conversions overflow, underflow or begin to round. */
    const int edges[] = { -bias, -bias,  places - bias, -bias / 2, places - bias / 2, -places, 0,  0,  0,
                          0,     places, bias / 2,      bias,      bias + 2,          15,      31, 63, -14,
                          -24,   127,    -126,          -149 };
    int exponent = bias + edges[random_below(random, G_N_ELEMENTS(edges))] + random_below(random, 5) - 2;

    /* Ones, zeros or noise down to some place, and then perhaps one more or less. */
    const uint64_t patterns[] = { 0, UINT64_MAX, random_bits(random) };
    int dropped = random_below(random, 2) ? 0 : random_below(random, places);
    uint64_t fraction = patterns[random_below(random, G_N_ELEMENTS(patterns))] << dropped;
    fraction += random_below(random, 2) ? 0 : random_below(random, 5) - 2;

    return (random_below(random, 2) ? ir_lane_sign(size) : 0) | (uint64_t)CLAMP(exponent, 0, 2 * bias + 1) << places |
           fraction % (UINT64_C(1) << places);
}

/* One lane's exceptions would hide another's, so often all are the same. */
static inline IrVector random_floats(GRand *random, IrSize size)
{
    bool alike = random_below(random, 2);
    uint64_t first = random_float(random, size);
    IrVector vector = { 0 };

    for (unsigned i = 0; i < ir_lane_count(size); i++)
        ir_set_lane(&vector, size, i, alike ? first : random_float(random, size));
    return vector;
}
