/* index ROUNDS: formats, indexes, sorts and parses records. Short calls, callbacks and the C library dominate. */
#include "bench/bench.h"

#include <search.h>
#include <string.h>

enum {
    RECORDS = 4000
};

static int by_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

static long number_in(const char *record)
{
    return strtol(strchr(record, '=') + 1, NULL, 10);
}

static int by_number(const void *a, const void *b)
{
    const char *left = *(char *const *)a, *right = *(char *const *)b;
    long difference = number_in(left) - number_in(right);

    return difference ? (difference > 0) - (difference < 0) : strcmp(left, right);
}

static uint64_t one_round(uint64_t seed)
{
    static char *records[RECORDS];
    void *tree = NULL;
    size_t count = 0;
    uint64_t digest = seed;

    for (int i = 0; i < RECORDS; i++) {
        uint32_t key = next_random(&seed) % 5000;
        char *record;

        if (asprintf(&record, "%s/%x=%u", key & 1 ? "left" : "right", key, key * 7919 % 1000) < 0)
            abort();
        if (*(char **)tsearch(record, &tree, by_text) == record)
            records[count++] = record;
        else
            free(record);
    }
    qsort(records, count, sizeof *records, by_number);
    for (size_t i = 0; i < count; i++)
        digest = mix(digest, number_in(records[i]) + strlen(records[i]));
    tdestroy(tree, free);
    return digest;
}

int main(int argc, char **argv)
{
    uint64_t digest = 0;

    for (long rounds = argument(argc, argv, 1); rounds > 0; rounds--)
        digest = one_round(digest);
    return print_digest(digest);
}
