/* image FRAMES: colour conversion, a blur, motion search and a float tone curve, all vectorised by the compiler. */
#include "bench/bench.h"

enum {
    WIDTH = 512,
    PIXELS = WIDTH * 256,
};

static uint8_t rgb[3 * PIXELS], grey[PIXELS], blurred[PIXELS];

static void to_grey(void)
{
    for (int i = 0; i < PIXELS; i++)
        grey[i] = (77 * rgb[3 * i] + 150 * rgb[3 * i + 1] + 29 * rgb[3 * i + 2] + 128) >> 8;
}

static void blur(void)
{
    for (int i = WIDTH; i < PIXELS - WIDTH; i++)
        blurred[i] = (grey[i - WIDTH] + grey[i - 1] + 4 * grey[i] + grey[i + 1] + grey[i + WIDTH] + 4) >> 3;
}

static uint32_t distance(int shift)
{
    uint32_t sum = 0;

    for (int i = 0; i < PIXELS - WIDTH; i++)
        sum += abs(blurred[i] - grey[i + shift]);
    return sum;
}

static void tone(float gain, uint8_t *out)
{
    for (int i = 0; i < PIXELS; i++) {
        float level = blurred[i] * (1.0f / 255);

        out[i] = (int)(gain * level * level * (3 - 2 * level)) ^ i;
    }
}

int main(int argc, char **argv)
{
    uint64_t digest = 1;

    for (size_t i = 0; i < sizeof rgb; i++)
        rgb[i] = next_random(&digest);
    for (long frames = argument(argc, argv, 1); frames > 0; frames--) {
        to_grey();
        blur();
        for (int shift = 0; shift < 4; shift++)
            digest = mix(digest, distance(shift));
        tone(200 + frames % 50, rgb + frames % 3 * PIXELS);
    }
    return print_digest(digest);
}
