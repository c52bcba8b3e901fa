#include "frontend/exclusive_route.h"

enum {
    REGISTER_MASK = 31,
    BASE_SHIFT = 5,
    LOAD_BIT = 1 << 22,
    MOST_VISITS = 4 * LONGEST_ROUTE,
};

/* The class, the size, the direction, the count of registers and the base. */
static const uint32_t exclusive_bits = 0xffe003e0;

typedef struct Harmless {
    uint32_t mask, bits;
    bool falls_through;
    uint8_t offset_shift, offset_bits; /* Of a branch. Any other may write the register in bits 4:0. */
} Harmless;

/* The first that matches applies. */
static const Harmless harmless[] = {
    { 0x1c000000, 0x10000000, true, 0, 0 },   /* Data processing (immediate) */
    { 0x0e000000, 0x0a000000, true, 0, 0 },   /* Data processing (register) */
    { 0x5e000000, 0x1e000000, true, 0, 0 },   /* Scalar floating point */
    { 0xffffffff, 0xd503201f, true, 0, 0 },   /* NOP */
    { 0xfc000000, 0x14000000, false, 0, 26 }, /* B */
    { 0xff00001e, 0x5400000e, false, 5, 19 }, /* B.AL, B.NV */
    { 0xff000010, 0x54000000, true, 5, 19 },  /* B.cond */
    { 0x7e000000, 0x34000000, true, 5, 19 },  /* CBZ, CBNZ */
    { 0x7e000000, 0x36000000, true, 5, 14 },  /* TBZ, TBNZ */
};

typedef struct Search {
    const Translator *t;
    Route tried, *found;
    unsigned routes, visits;
} Search;

static const Harmless *find_harmless(uint32_t word, unsigned base)
{
    for (const Harmless *kind = harmless; kind < harmless + sizeof harmless / sizeof *harmless; kind++)
        if ((word & kind->mask) == kind->bits)
            return kind->offset_bits || (word & REGISTER_MASK) != base ? kind : NULL;
    return NULL;
}

static void explore(Search *search, uint64_t pc, unsigned length)
{
    const Translator *t = search->t;
    uint32_t word;

    if (length == LONGEST_ROUTE || ++search->visits > MOST_VISITS || !t->source->fetch(t->source, pc, &word))
        return;
    search->tried.steps[length].pc = pc;
    search->tried.steps[length].word = word;
    search->tried.length = ++length;
    if (((word ^ t->word) & exclusive_bits) == LOAD_BIT) {
        *search->found = search->tried;
        search->routes++;
        return;
    }

    const Harmless *kind = find_harmless(word, t->word >> BASE_SHIFT & REGISTER_MASK);
    if (kind && kind->falls_through)
        explore(search, pc + 4, length);
    if (kind && kind->offset_bits) {
        unsigned unused = 32 - kind->offset_bits;
        explore(search, pc + 4 * (int64_t)((int32_t)(word >> kind->offset_shift << unused) >> unused), length);
    }
}

/* A route that the search misses costs one failed store-exclusive, after which the load is translated anew. */
bool find_only_route(const Translator *t, Route *route)
{
    Search search = { .t = t, .found = route };

    explore(&search, t->pc + 4, 0);
    return search.routes == 1;
}
