#include "debug/report/ranking.h"

#include "debug/report/explain.h"

#include <inttypes.h>

int compare_counts(uint64_t a, uint64_t b)
{
    return (a < b) - (a > b);
}

int compare_culprits(const void *a, const void *b)
{
    return compare_counts((*(Culprit *const *)a)->count, (*(Culprit *const *)b)->count);
}

static int compare_sites(const void *first, const void *second)
{
    const Site *a = *(Site *const *)first, *b = *(Site *const *)second;
    int order = compare_counts(a->wasted_instructions, b->wasted_instructions);
    return order ? order : compare_counts(a->counts.starts, b->counts.starts);
}

static char *source_lines(StackId stack)
{
    g_autoptr(GArray) places = stack_places(stack);
    GString *text = g_string_new("");
    for (unsigned i = 0; i < places->len; i++) {
        const Place *place = &g_array_index(places, Place, i);
        g_string_append_printf(text, "%p ", (void *)place->location.module);
        if (place->file && place->function && place->line)
            g_string_append_printf(text, "%s %s %u\n", place->function, place->file, place->line);
        else
            g_string_append_printf(text, "%" PRIx64 "\n", place->location.address);
    }
    return g_string_free(text, false);
}

StackId representative_stack(StackId stack)
{
    static GHashTable *by_lines;
    static StackId *known;
    if (!known) {
        by_lines = g_hash_table_new(g_str_hash, g_str_equal);
        known = g_new0(StackId, MOST_STACKS);
    }
    if (stack && !known[stack]) {
        g_autofree char *lines = source_lines(stack);
        const StackId *earlier = g_hash_table_lookup(by_lines, lines);
        known[stack] = earlier ? *earlier : stack;
        if (!earlier)
            g_hash_table_insert(by_lines, g_steal_pointer(&lines), &known[stack]);
    }
    return known[stack];
}

static void represent(Party *party)
{
    party->site = representative_stack(party->site);
    party->stack = representative_stack(party->stack);
}

static void add_culprit(Site *site, GHashTable *alike, const Culprit *culprit)
{
    Culprit key = *culprit;
    represent(&key.first.culprit);
    represent(&key.first.other);
    Culprit *sum = g_hash_table_lookup(alike, &key);
    if (sum) {
        sum->count += culprit->count;
        sum->lasting += culprit->lasting;
        sum->retries += culprit->retries;
    } else {
        sum = g_memdup2(culprit, sizeof *culprit);
        g_ptr_array_add(site->culprits, sum);
        g_hash_table_insert(alike, g_memdup2(&key, sizeof key), sum);
    }
}

GPtrArray *rank_sites(void)
{
    GPtrArray *sites = g_ptr_array_new_with_free_func(site_free);
    g_autoptr(GHashTable) alike = g_hash_table_new_full(culprit_hash, culprits_are_alike, g_free, NULL);
    Site **by_stack = g_new0(Site *, MOST_STACKS);

    for (unsigned i = 0; i < tally.sites->len; i++) {
        const Site *part = tally.sites->pdata[i];
        StackId stack = representative_stack(part->stack);
        if (!by_stack[stack])
            g_ptr_array_add(sites, by_stack[stack] = site_new(stack));
        site_add(by_stack[stack], part);
        for (unsigned j = 0; j < part->culprits->len; j++)
            add_culprit(by_stack[stack], alike, part->culprits->pdata[j]);
    }
    g_free(by_stack);
    for (unsigned i = 0; i < sites->len; i++)
        g_ptr_array_sort(((Site *)sites->pdata[i])->culprits, compare_culprits);
    g_ptr_array_sort(sites, compare_sites);
    return sites;
}
