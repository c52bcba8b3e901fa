/* compress ROUNDS THREADS: LZ77 with hash chains. Each thread compresses a text of its own that often. */
#include "bench/bench.h"

#include <string.h>

enum {
    TEXT_SIZE = 1 << 17,
    HASH_BITS = 13,
    MIN_MATCH = 3,
    MAX_MATCH = 64,
    MAX_CHAIN = 24,
};

typedef struct Compressor {
    uint8_t text[TEXT_SIZE + MAX_MATCH];
    int32_t latest[1 << HASH_BITS], previous[TEXT_SIZE];
} Compressor;

static long rounds;

/* Words from a vocabulary in which some are far more common than others. */
static void write_text(uint8_t *text, uint64_t seed)
{
    for (size_t at = 0; at < TEXT_SIZE;) {
        uint32_t range = 1 + next_random(&seed) % 3000;
        uint64_t word = mix(1, next_random(&seed) % range);

        for (uint32_t letters = 2 + next_random(&word) % 8; letters > 0; letters--)
            text[at++] = 'a' + next_random(&word) % 20;
        text[at++] = ' ';
    }
}

/* Returns the last place with the same hash, or -1. */
static int32_t insert(Compressor *c, int32_t at)
{
    uint32_t hash = (c->text[at] | c->text[at + 1] << 8 | c->text[at + 2] << 16) * 0x9e3779b1u >> (32 - HASH_BITS);

    c->previous[at] = c->latest[hash];
    c->latest[hash] = at;
    return c->previous[at];
}

static uint64_t compress(Compressor *c, uint64_t digest)
{
    memset(c->latest, -1, sizeof c->latest);
    for (int32_t at = 0; at < TEXT_SIZE;) {
        int32_t best = 1, distance = 0, candidate = insert(c, at);

        for (int tries = MAX_CHAIN; candidate >= 0 && tries > 0; tries--, candidate = c->previous[candidate]) {
            int32_t length = 0;

            while (length < MAX_MATCH && c->text[candidate + length] == c->text[at + length])
                length++;
            if (length >= MIN_MATCH && length > best) {
                best = length;
                distance = at - candidate;
            }
        }
        digest = mix(digest, distance ? (uint64_t)distance << 8 | best : c->text[at]);
        while (++at < TEXT_SIZE && --best > 0)
            insert(c, at);
    }
    return digest;
}

static void *work(void *word)
{
    Compressor *c = calloc(1, sizeof *c);
    uint64_t digest = *(uint64_t *)word;

    if (!c)
        abort();
    write_text(c->text, digest);
    for (long i = 0; i < rounds; i++)
        digest = compress(c, digest);
    free(c);
    *(uint64_t *)word = digest;
    return NULL;
}

int main(int argc, char **argv)
{
    rounds = argument(argc, argv, 1);
    return print_digest(sum_over_threads(argument(argc, argv, 2), work));
}
