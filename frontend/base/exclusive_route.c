#include "frontend/base/exclusive_route.h"

enum {
    MOST_VISITS = 4 * LONGEST_ROUTE,
    /* An instruction on a route has no trait but these. Its IR is then short, and no other thread can see it run. */
    HARMLESS_TRAITS = DECODE_VECTOR | DECODE_SELECT | DECODE_BRANCH | DECODE_CONDITIONAL,
};

typedef struct Search {
    const Translator *t;
    Route tried, *found;
    unsigned routes, visits;
} Search;

static void explore(Search *search, uint64_t pc, unsigned length)
{
    const Translator *t = search->t;
    uint32_t word;

    if (length == LONGEST_ROUTE || ++search->visits > MOST_VISITS || !t->source->fetch(t->source, pc, &word))
        return;
    search->tried.steps[length].pc = pc;
    search->tried.steps[length].word = word;
    search->tried.length = ++length;
    /* The store has the load's size, count of registers and base, and any other registers and ordering. */
    if (decode_is_store_for(t->word, word, DECODE_OTHER_REGISTER_BITS)) {
        *search->found = search->tried;
        search->routes++;
        return;
    }

    const DecodeRow *row = decode_find(word);
    if (!row || row->traits & ~HARMLESS_TRAITS)
        return;
    bool is_branch = row->traits & DECODE_BRANCH;
    if (is_branch ? row->traits & DECODE_CONDITIONAL : decode_rd(word) != decode_rn(t->word))
        explore(search, pc + 4, length);
    if (is_branch && decode_find_field(row, "imm"))
        explore(search, pc + 4 * (int64_t)decode_named_field(row, "imm", word), length);
}

/* A route that the search misses costs one failed store-exclusive, after which the load is translated anew. */
bool find_only_route(const Translator *t, Route *route)
{
    Search search = { .t = t, .found = route };

    explore(&search, t->pc + 4, 0);
    return search.routes == 1;
}
