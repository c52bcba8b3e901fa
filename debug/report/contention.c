/* Findings about conflicts that a change of layout would avoid. */
#include "debug/report/explain.h"
#include "debug/report/findings.h"
#include "debug/report/overlap.h"
#include "debug/report/ranking.h"
#include "debug/report/sightings.h"
#include "syscalls/scheduled/scheduled.h"

enum {
    /* Conflicts are worth a change only if they fail one in so many of their sites' transactions. */
    STARTS_PER_FALSE_CONFLICT = 5000,
    STARTS_PER_HOT_CONFLICT = 500,
    LEAST_HOT_CONFLICTS = 20,
};

/* If the threads seldom overlapped, a low rate of conflicts says nothing about the program. */
static bool is_frequent(uint64_t conflicts, const Site *site, unsigned starts_per_conflict)
{
    return conflicts * starts_per_conflict >= site->counts.starts ||
           (!scheduled_core_count() && overlap_measure().is_seldom);
}

/* ---- False sharing ---- */

static void *as_key(uint64_t address)
{
    return GSIZE_TO_POINTER(address); /* NOLINT(performance-no-int-to-ptr) */
}

static void *instruction_key(const Party *party)
{
    return as_key(stack_nodes[party->stack].location.address);
}

/* The same whichever side lost: the lower variable, or else the lower instruction. */
static void *group_key(const Failure *failure)
{
    const Symbol *ours = module_symbol(failure->culprit.data), *theirs = module_symbol(failure->other.data);
    if (ours && theirs)
        return (void *)MIN(ours, theirs);
    return MIN(instruction_key(&failure->culprit), instruction_key(&failure->other));
}

static uint64_t count_at(GHashTable *counts, const Culprit *culprit)
{
    return GPOINTER_TO_SIZE(g_hash_table_lookup(counts, instruction_key(&culprit->first.culprit)));
}

static void add_count(GHashTable *counts, const Culprit *culprit)
{
    g_hash_table_insert(counts, instruction_key(&culprit->first.culprit),
                        as_key(count_at(counts, culprit) + culprit->count));
}

/* The most frequent first. An instruction that mostly has real conflicts is left out: padding would not help it. */
static GPtrArray *false_conflicts(const GPtrArray *sites)
{
    g_autoptr(GHashTable) all = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) needless = g_hash_table_new(NULL, NULL);
    GPtrArray *found = g_ptr_array_new();
    for (unsigned i = 0; i < sites->len; i++) {
        const GPtrArray *culprits = ((const Site *)sites->pdata[i])->culprits;
        for (unsigned j = 0; j < culprits->len; j++) {
            Culprit *culprit = culprits->pdata[j];
            if (culprit->first.cause == CAUSE_CONFLICT)
                add_count(all, culprit);
            /* No program can pad the allocator's own data. */
            if (culprit->first.is_false_sharing && !heap_is_in_allocator(culprit->first.culprit.stack) &&
                !heap_is_in_allocator(culprit->first.other.stack)) {
                add_count(needless, culprit);
                g_ptr_array_add(found, culprit);
            }
        }
    }
    for (unsigned i = found->len; i > 0; i--)
        if (count_at(needless, found->pdata[i - 1]) * NOISE_RATIO < count_at(all, found->pdata[i - 1]))
            g_ptr_array_remove_index(found, i - 1);
    g_ptr_array_sort(found, compare_culprits);
    return found;
}

static bool has_instruction(const Finding *finding, const Party *party)
{
    for (unsigned i = 0; i < finding->evidence->len; i++)
        if (instruction_key(&g_array_index(finding->evidence, Evidence, i).party) == instruction_key(party))
            return true;
    return false;
}

static char *describe_false_sharing(const Failure *failure, uint64_t count)
{
    g_autofree char *ours = data_name(&failure->culprit), *theirs = data_name(&failure->other);
    g_autofree char *times = count_text(count);
    return g_strdup_printf("Threads use different bytes of one %u-byte granule, such as %s and %s. They share no data "
                           "there, yet that failed %s transactions.",
                           (unsigned)htm_granule_size(), ours, theirs, times);
}

/* Padding helps only sites that lose a fair share of their transactions to it, and would not conflict anyway. */
static bool would_padding_help(const GPtrArray *culprits, const GPtrArray *sites, const void *key)
{
    g_autoptr(GHashTable) counts = g_hash_table_new(NULL, NULL);
    uint64_t helped = 0;

    for (unsigned i = 0; i < culprits->len; i++) {
        const Culprit *culprit = culprits->pdata[i];
        void *site = as_key(representative_stack(culprit->first.culprit.site));
        if (group_key(&culprit->first) == key)
            g_hash_table_insert(counts, site,
                                as_key(GPOINTER_TO_SIZE(g_hash_table_lookup(counts, site)) + culprit->count));
    }
    for (unsigned i = 0; i < sites->len; i++) {
        const Site *site = sites->pdata[i];
        uint64_t count = GPOINTER_TO_SIZE(g_hash_table_lookup(counts, as_key(site->stack)));
        if (count * NOISE_RATIO >= site->data_conflicts && is_frequent(count, site, STARTS_PER_FALSE_CONFLICT))
            helped += count;
    }
    return helped >= LEAST_FAILURES;
}

static void find_false_sharing(GPtrArray *findings, const GPtrArray *sites)
{
    g_autoptr(GPtrArray) culprits = false_conflicts(sites);
    g_autoptr(GHashTable) counts = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) groups = g_hash_table_new(NULL, NULL);

    for (unsigned i = 0; i < culprits->len; i++) {
        const Culprit *culprit = culprits->pdata[i];
        void *key = group_key(&culprit->first);
        g_hash_table_insert(counts, key, as_key(GPOINTER_TO_SIZE(g_hash_table_lookup(counts, key)) + culprit->count));
    }
    for (unsigned i = 0; i < culprits->len; i++) {
        const Failure *failure = &((const Culprit *)culprits->pdata[i])->first;
        uint64_t count = GPOINTER_TO_SIZE(g_hash_table_lookup(counts, group_key(failure)));
        Finding *finding = g_hash_table_lookup(groups, group_key(failure));
        if (count < LEAST_FAILURES)
            continue;
        if (!finding && !would_padding_help(culprits, sites, group_key(failure))) {
            g_hash_table_remove(counts, group_key(failure));
            continue;
        }
        if (!finding) {
            finding =
                add_finding(findings, "false-sharing", count, describe_false_sharing(failure, count),
                            "Give the data that each thread writes a granule of its own, by alignment or padding: "
                            "_Alignas on the type or the member, and aligned_alloc() on the heap.");
            g_hash_table_insert(groups, group_key(failure), finding);
        }
        bool is_new = !has_instruction(finding, &failure->culprit) || !has_instruction(finding, &failure->other);
        if (is_new && finding->evidence->len < 2 * MOST_EXAMPLES) {
            add_evidence(finding, ROLE_CULPRIT, &failure->culprit);
            add_evidence(finding, ROLE_OTHER, &failure->other);
        }
    }
}

/* ---- Hot words ---- */

static void find_hot_word(GPtrArray *advice, const Culprit *word, const GPtrArray *sites)
{
    const Failure *failure = &word->first;
    const Party *place = &failure->culprit;
    const Site *site = NULL;

    for (unsigned i = 0; word->count >= LEAST_HOT_CONFLICTS && i < sites->len && !site; i++)
        if (((const Site *)sites->pdata[i])->stack == representative_stack(place->site))
            site = sites->pdata[i];
    if (!site || word->count * NOISE_RATIO < site->data_conflicts ||
        !is_frequent(word->count, site, STARTS_PER_HOT_CONFLICT) ||
        locks_find_confirmed(granule_of(place->data.address), byte_mask(place->data.address, 1)))
        return;

    Sighting sighting = sighting_of_data(NO_STACK, place->data.address);
    bool is_idle = sighting.idle_stores > sighting.changes;
    g_autofree char *name = data_name(place), *times = count_text(word->count), *where = stack_summary(place->stack, 1);
    Finding *finding = add_finding(
        advice, "hot-word", word->count,
        g_strdup_printf("One word, %s, failed %s transactions, as in %s. %s", name, times, where,
                        is_idle ? "Most stores there write the value that it already has, and still conflict."
                                : "Sections that are otherwise apart all update it, as they would a counter."),
        is_idle
            ? "Store to it only if the value differs."
            : "Give each thread its own copy, in a granule of its own, and add them up when the total is wanted. Or "
              "update it outside the section, with an atomic instruction.");
    add_evidence(finding, ROLE_CULPRIT, place);
    if (failure->other.thread)
        add_evidence(finding, ROLE_OTHER, &failure->other);
    add_start(finding, place);
}

void find_contention(Findings *findings, const GPtrArray *sites)
{
    find_false_sharing(findings->defects, sites);
    for (unsigned i = 0; i < tally.contended_words->len; i++)
        find_hot_word(findings->advice, tally.contended_words->pdata[i], sites);
}
