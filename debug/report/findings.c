#include "debug/report/findings.h"

#include "debug/report/explain.h"
#include "debug/report/ranking.h"

enum {
    /* Fewer may be accidents, such as the system call of a first malloc(). */
    LEAST_FAILURES = 5,
    LEAST_RETRIES = 3,
    /* What is this many times rarer than its harmless like is taken for noise. */
    NOISE_RATIO = 4,
    MOST_EXAMPLES = 3,
};

static int compare_findings(const void *a, const void *b)
{
    return compare_counts((*(Finding *const *)a)->count, (*(Finding *const *)b)->count);
}

static void free_finding(void *untyped)
{
    Finding *finding = untyped;
    g_free(finding->message);
    g_array_unref(finding->evidence);
    g_free(finding);
}

/* Takes over the message. */
static Finding *add_finding(GPtrArray *findings, const char *kind, uint64_t count, char *message, const char *advice)
{
    Finding *finding = g_new(Finding, 1);
    *finding = (Finding){ kind, advice, message, count, g_array_new(false, false, sizeof(Evidence)) };
    g_ptr_array_add(findings, finding);
    return finding;
}

static void add_evidence(Finding *finding, Role role, const Party *party)
{
    g_array_append_vals(finding->evidence, &(Evidence){ role, *party }, 1);
}

static void add_start(Finding *finding, const Party *inside)
{
    if (inside->site)
        add_evidence(finding, ROLE_START,
                     &(Party){ .thread = inside->thread, .site = inside->site, .stack = inside->site });
}

static void find_never_commits(GPtrArray *findings, const Site *site)
{
    const Culprit *examples[MOST_EXAMPLES];
    unsigned example_count = 0;
    uint64_t lasting = 0;
    for (unsigned i = 0; i < site->culprits->len; i++) {
        const Culprit *culprit = site->culprits->pdata[i];
        lasting += culprit->lasting;
        if (culprit->lasting && example_count < MOST_EXAMPLES)
            examples[example_count++] = culprit;
    }
    if (site->counts.commits > 0 || lasting < LEAST_FAILURES || example_count == 0)
        return;

    const Failure *failure = &examples[0]->first;
    g_autofree char *deed = failure_summary(failure), *place = stack_summary(failure->culprit.stack, 2);
    g_autofree char *starts = count_text(site->counts.starts);
    char *message =
        g_strdup_printf("This section can never commit: it %s in %s. None of its %s transactions committed, "
                        "so eliding the lock only wastes time.",
                        deed, place, starts);
    Finding *finding = add_finding(findings, "never-commits", lasting, message, cause_info[failure->cause].remedy);
    for (unsigned i = 0; i < example_count; i++)
        add_evidence(finding, ROLE_CULPRIT, &examples[i]->first.culprit);
    add_start(finding, &failure->culprit);
}

static void find_retries(GPtrArray *findings, const Site *site)
{
    const Culprit *worst = NULL;
    uint64_t retries = 0;
    for (unsigned i = 0; i < site->culprits->len; i++) {
        const Culprit *culprit = site->culprits->pdata[i];
        if (culprit->retries * NOISE_RATIO < culprit->count)
            continue;
        retries += culprit->retries;
        if (!worst || culprit->retries > worst->retries)
            worst = culprit;
    }
    if (!worst || retries < LEAST_RETRIES)
        return;

    g_autofree char *place = stack_summary(site->stack, 2), *times = count_text(retries);
    g_autofree char *deed = failure_summary(&worst->first);
    char *message = g_strdup_printf("The transaction in %s was started again %s times after a failure whose status had "
                                    "RTRY clear, such as 0x%x when it %s. Such a retry fails in the same way.",
                                    place, times, worst->first.status, deed);
    Finding *finding = add_finding(findings, "retries-without-rtry", retries, message,
                                   "Leave the retry loop for the fallback path unless the status has _TMFAILURE_RTRY "
                                   "(bit 15) set.");
    add_start(finding, &worst->first.culprit);
    add_evidence(finding, ROLE_CULPRIT, &worst->first.culprit);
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
            if (culprit->first.is_false_sharing) {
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

static void add_stray_commit(GPtrArray *findings, const StrayCommit *stray)
{
    g_autofree char *place = stack_summary(stray->party.stack, 2);
    char *message =
        g_strdup_printf("Thread %u ran TCOMMIT outside a transaction, in %s, which raises SIGILL. Usually an "
                        "elided lock was unlocked twice, or without being locked: it read as free, so the "
                        "unlock committed.",
                        stray->party.thread, place);
    Finding *finding = add_finding(findings, "commit-outside-transaction", stray->count, message,
                                   "Remove the extra unlock, or lock on the path that lacks it.");
    add_evidence(finding, ROLE_CULPRIT, &stray->party);
    add_start(finding, &stray->party);
}

GPtrArray *find_findings(const GPtrArray *sites)
{
    GPtrArray *findings = g_ptr_array_new_with_free_func(free_finding), *slow = g_ptr_array_new();

    for (unsigned i = 0; i < tally.stray_commits->len; i++)
        add_stray_commit(findings, &g_array_index(tally.stray_commits, StrayCommit, i));
    for (unsigned i = 0; i < sites->len; i++) {
        find_never_commits(slow, sites->pdata[i]);
        find_retries(slow, sites->pdata[i]);
    }
    find_false_sharing(slow, sites);
    g_ptr_array_sort(slow, compare_findings);
    g_ptr_array_extend_and_steal(findings, slow);
    return findings;
}
