/* loops ROUNDS: kernels that a compiler turns into SVE when it builds for Armv9, on arrays of an awkward length. */
#include "bench/bench.h"

enum {
    LENGTH = 4099,
    ROW = 27,
};

#define KERNEL static __attribute__((noinline))

static float xs[LENGTH], ys[LENGTH];
static double grid[LENGTH + 2], next_grid[LENGTH];
static int32_t values[LENGTH], sums[LENGTH];
static uint32_t indices[LENGTH];
static int16_t samples[2 * LENGTH], mono[LENGTH];
static uint8_t text[LENGTH];

KERNEL void scale_and_add(float *restrict y, const float *restrict x, float factor, long count)
{
    for (long i = 0; i < count; i++)
        y[i] = factor * y[i] + x[i];
}

KERNEL void smooth(double *restrict to, const double *restrict from, long count)
{
    for (long i = 0; i < count; i++)
        to[i] = 0.25 * (from[i] + from[i + 2]) + 0.5 * from[i + 1];
}

KERNEL int32_t dot_product(const int32_t *a, const int32_t *b, long count)
{
    uint32_t sum = 0;

    for (long i = 0; i < count; i++)
        sum += (uint32_t)a[i] * b[i];
    return sum;
}

KERNEL int32_t greatest(const int32_t *a, long count)
{
    int32_t best = INT32_MIN;

    for (long i = 0; i < count; i++)
        best = a[i] > best ? a[i] : best;
    return best;
}

KERNEL void add_where_positive(int32_t *restrict to, const int32_t *restrict from, long count)
{
    for (long i = 0; i < count; i++) {
        if (from[i] > 0)
            to[i] = to[i] / 2 + from[i];
    }
}

KERNEL int32_t sum_of_chosen(const int32_t *table, const uint32_t *chosen, long count)
{
    int32_t sum = 0;

    for (long i = 0; i < count; i++)
        sum += table[chosen[i]];
    return sum;
}

KERNEL void mix_down(int16_t *restrict to, const int16_t *restrict stereo, long count)
{
    for (long i = 0; i < count; i++)
        to[i] = (3 * stereo[2 * i] + stereo[2 * i + 1]) >> 2;
}

KERNEL void rotate_letters(uint8_t *letters, long count)
{
    for (long i = 0; i < count; i++)
        letters[i] = letters[i] >= 'z' ? 'a' : letters[i] + 1;
}

static void fill(uint64_t *state)
{
    for (long i = 0; i < LENGTH; i++) {
        values[i] = (int16_t)next_random(state);
        indices[i] = next_random(state) % LENGTH;
        grid[i] = xs[i] = values[i];
        samples[2 * i] = samples[2 * i + 1] = next_random(state);
        text[i] = 'a' + next_random(state) % 26;
    }
}

int main(int argc, char **argv)
{
    uint64_t digest = 1;

    fill(&digest);
    for (long round = argument(argc, argv, 1); round > 0; round--) {
        long count = LENGTH - round % 8, any = round % count;

        scale_and_add(ys, xs, 0.5f, count);
        scale_and_add(ys + any % 8, xs, 0.25f, ROW);
        smooth(next_grid, grid, count);
        add_where_positive(sums, values, count);
        mix_down(mono, samples, count);
        rotate_letters(text, count);
        digest = mix(digest, dot_product(values, sums, count) + greatest(sums, count));
        digest = mix(digest, sum_of_chosen(values, indices, count));
        digest = mix(digest, (int64_t)(ys[any] + next_grid[any]) + mono[any] + text[any]);
    }
    return print_digest(digest);
}
