#include "debug/report/findings.h"

#include "debug/report/explain.h"
#include "debug/report/ranking.h"

enum {
    LEAST_RETRIES = 3,
    RARELY = 4, /* A site rarely commits if lasting failures are this many times as frequent. */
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

Finding *add_finding(GPtrArray *findings, const char *kind, uint64_t count, char *message, const char *advice)
{
    Finding *finding = g_new(Finding, 1);
    *finding = (Finding){ kind, advice, message, count, g_array_new(false, false, sizeof(Evidence)) };
    g_ptr_array_add(findings, finding);
    return finding;
}

void add_evidence(Finding *finding, Role role, const Party *party)
{
    g_array_append_vals(finding->evidence, &(Evidence){ role, *party }, 1);
}

void add_start(Finding *finding, const Party *inside)
{
    if (inside->site)
        add_evidence(finding, ROLE_START,
                     &(Party){ .thread = inside->thread, .site = inside->site, .stack = inside->site });
}

static void find_lasting_failures(Findings *findings, const Site *site)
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
    if (site->counts.commits * RARELY > lasting || lasting < LEAST_FAILURES || example_count == 0)
        return;

    const Failure *failure = &examples[0]->first;
    g_autofree char *deed = failure_summary(failure), *place = stack_summary(failure->culprit.stack, 2);
    g_autofree char *starts = count_text(site->counts.starts);
    g_autofree char *commits = count_text(site->counts.commits);
    const char *remedy = cause_info[failure->cause].remedy;
    Finding *finding =
        site->counts.commits == 0
            ? add_finding(findings->defects, "never-commits", lasting,
                          g_strdup_printf("This section can never commit: it %s in %s. None of its %s transactions "
                                          "committed, so eliding the lock only wastes time.",
                                          deed, place, starts),
                          remedy)
            : add_finding(findings->advice, "rarely-commits", lasting,
                          g_strdup_printf("This section rarely commits: it usually %s in %s. Only %s of its %s "
                                          "transactions committed, so eliding the lock mostly wastes time.",
                                          deed, place, commits, starts),
                          remedy);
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

Findings find_findings(const GPtrArray *sites)
{
    Findings findings = { g_ptr_array_new_with_free_func(free_finding), g_ptr_array_new_with_free_func(free_finding) };
    /* What only makes a program slow comes after what makes it wrong. */
    Findings slow = { g_ptr_array_new(), findings.advice };

    for (unsigned i = 0; i < tally.stray_commits->len; i++)
        add_stray_commit(findings.defects, &g_array_index(tally.stray_commits, StrayCommit, i));
    find_lock_defects(&findings);
    for (unsigned i = 0; i < sites->len; i++) {
        find_lasting_failures(&slow, sites->pdata[i]);
        find_retries(slow.defects, sites->pdata[i]);
    }
    find_contention(&slow, sites);
    g_ptr_array_sort(slow.defects, compare_findings);
    g_ptr_array_sort(findings.advice, compare_findings);
    g_ptr_array_extend_and_steal(findings.defects, slow.defects);
    return findings;
}
