/* The report for a terminal. It shows the worst of each list; JSON and HTML have the rest. */
#include "debug/report/explain.h"
#include "debug/report/report.h"

enum {
    MOST_FINDINGS = 20,
    MOST_LOCKS_SHOWN = 10,
    MOST_SITES_SHOWN = 10,
    MOST_CULPRITS_SHOWN = 3,
};

/* The strings of one report, freed together. */
typedef struct Page {
    GString *text;
    GPtrArray *strings;
} Page;

static const char *keep(Page *page, char *string)
{
    g_ptr_array_add(page->strings, string);
    return string;
}

static const char *count_of(Page *page, uint64_t count, const char *noun)
{
    return keep(page, g_strconcat(keep(page, count_text(count)), " ", noun, count == 1 ? "" : "s", NULL));
}

/* Only all is 100%, and only none is 0%. */
static const char *share_of(Page *page, uint64_t part, uint64_t whole)
{
    double percent = whole ? 100.0 * (double)part / (double)whole : 0;
    if (part > 0 && part < whole)
        percent = CLAMP(percent, 0.1, 99.9);
    return keep(page, g_strdup_printf("%.1f%%", percent));
}

static void append_counts(Page *page, unsigned indent, const Site *site)
{
    const SiteCounts *counts = &site->counts;
    append_wrapped(page->text, indent, 2, "%s, %s (%s), %s", count_of(page, counts->starts, "start"),
                   count_of(page, counts->commits, "commit"), share_of(page, counts->commits, counts->starts),
                   count_of(page, site_failures(site), "failure"));
    if (site_failures(site) == 0)
        return;

    GString *causes = g_string_new("");
    for (Cause cause = 0; cause < CAUSE_COUNT; cause++)
        if (site->failures[cause])
            g_string_append_printf(causes, "%s%s %s", causes->len ? ", " : "", cause_info[cause].name,
                                   keep(page, count_text(site->failures[cause])));
    append_wrapped(page->text, indent, 2, "Causes: %s", keep(page, g_string_free(causes, false)));
    append_wrapped(
        page->text, indent, 2, "Wasted: %s, %s of those run in transactions",
        count_of(page, site->wasted_instructions, "instruction"),
        share_of(page, site->wasted_instructions, site->wasted_instructions + counts->committed_instructions));
}

static void append_set(Page *page, const char *name, const SetSizes *sizes, uint64_t samples, size_t capacity)
{
    capacity >>= htm_settings.granule_bits;
    append_wrapped(page->text, 2, 2, "%s set: mean %.1f, largest %s of %s (%s)", name,
                   samples ? (double)sizes->sum / (double)samples : 0, keep(page, count_text(sizes->largest)),
                   count_of(page, capacity, "granule"), share_of(page, sizes->largest, capacity));
}

static void append_site(Page *page, unsigned number, const Site *site)
{
    g_string_append_printf(page->text, "\nSite %u: %s\n", number, site->stack ? "TSTART" : "all that found no room");
    append_stack(page->text, 4, site->stack);
    append_counts(page, 2, site);
    append_set(page, "Read", &site->counts.read_set, site->counts.samples, htm_settings.read_set);
    append_set(page, "Write", &site->counts.write_set, site->counts.samples, htm_settings.write_set);

    /* Each cause gets its worst culprit, however rare it is. */
    bool is_shown[CAUSE_COUNT] = { false };
    uint64_t left = site_failures(site);
    for (unsigned i = 0; i < site->culprits->len; i++) {
        const Culprit *culprit = site->culprits->pdata[i];
        if (i >= MOST_CULPRITS_SHOWN && is_shown[culprit->first.cause])
            continue;
        is_shown[culprit->first.cause] = true;
        left -= culprit->count;
        append_wrapped(page->text, 2, 2, "%s, it %s:", count_of(page, culprit->count, "time"),
                       keep(page, failure_summary(&culprit->first)));
        append_parties(page->text, 4, &culprit->first);
    }
    if (left > 0)
        append_wrapped(page->text, 2, 2, "Other culprits caused %s.", count_of(page, left, "failure"));
}

static void append_histogram(Page *page, const char *title, const uint64_t *buckets, uint64_t total)
{
    GString *text = g_string_new("");

    for (unsigned i = 0; i < HISTOGRAM_BUCKETS; i++) {
        if (!buckets[i])
            continue;
        g_string_append(text, text->len ? ", " : "");
        if (i > 1)
            g_string_append_printf(text, "%s-", keep(page, count_text(histogram_limit(i - 1) + 1)));
        g_string_append_printf(text, "%s (%s)", keep(page, count_text(histogram_limit(i))),
                               share_of(page, buckets[i], total));
    }
    append_wrapped(page->text, 2, 2, "%s: %s", title, keep(page, g_string_free(text, false)));
}

static void append_lock(Page *page, unsigned number, const LockAccount *lock)
{
    static const char *const titles[MEASURES] = { "Instructions in a commit", "Granules read", "Granules written" };
    const uint64_t *counts = lock->counts;

    g_string_append_c(page->text, '\n');
    append_wrapped(page->text, 0, 2, "Lock %u: %s, at %s", number, keep(page, lock_name(lock)),
                   count_of(page, lock->sites->len, "site"));
    append_wrapped(page->text, 2, 2, "%s, %s elided (%s), %s", count_of(page, lock_sections(lock), "section"),
                   keep(page, count_text(counts[LOCK_ELIDED])),
                   share_of(page, counts[LOCK_ELIDED], lock_sections(lock)),
                   count_of(page, counts[LOCK_FALLBACKS], "fallback"));
    append_wrapped(page->text, 2, 2, "%s, %s: %s on the lock word, %s on data, %s other",
                   count_of(page, counts[LOCK_ELIDED] + lock_failures(lock), "attempt"),
                   count_of(page, lock_failures(lock), "failure"), keep(page, count_text(counts[LOCK_WORD_FAILURES])),
                   keep(page, count_text(counts[LOCK_DATA_FAILURES])),
                   keep(page, count_text(counts[LOCK_OTHER_FAILURES])));
    append_wrapped(page->text, 2, 2, "Instructions: %s elided, %s under the lock, %s wasted",
                   keep(page, count_text(counts[LOCK_ELIDED_INSTRUCTIONS])),
                   keep(page, count_text(counts[LOCK_HELD_INSTRUCTIONS])),
                   keep(page, count_text(counts[LOCK_WASTED_INSTRUCTIONS])));
    for (Measure measure = 0; measure < MEASURES && counts[LOCK_ELIDED]; measure++)
        append_histogram(page, titles[measure], lock_histogram(lock, measure), counts[LOCK_ELIDED]);
}

static void append_finding(Page *page, const char *title, unsigned number, const Finding *finding)
{
    g_string_append_printf(page->text, "\n%s %u: %s\n", title, number, finding->kind);
    append_wrapped(page->text, 2, 0, "%s", finding->message);
    append_wrapped(page->text, 2, 0, "What to do: %s", finding->advice);
    for (unsigned i = 0; i < finding->evidence->len; i++) {
        const Evidence *evidence = &g_array_index(finding->evidence, Evidence, i);
        if (evidence->role != ROLE_START) {
            append_party(page->text, 4, evidence->role == ROLE_OTHER ? "and " : "", &evidence->party);
        } else {
            append_wrapped(page->text, 4, 0, "the transaction starts");
            append_stack(page->text, 6, evidence->party.stack);
        }
    }
}

static void append_rest(Page *page, unsigned count, unsigned shown, const char *noun)
{
    if (count > shown)
        g_string_append_printf(page->text, "\nWith --report=FILE.html or FILE.json you also get %s.\n",
                               count_of(page, count - shown, noun));
}

char *report_as_text(const Report *report)
{
    g_autoptr(GPtrArray) strings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) program = g_string_new("");
    g_autofree char *name = g_path_get_basename(report->program);
    Page page = { g_string_new(""), strings };

    append_printable(program, name);
    append_wrapped(page.text, 0, 2, "tmemu: report on %s (process %d), which %s", program->str, report->pid,
                   report->ending);
    if (report->sites->len > 0)
        append_counts(&page, 0, &report->totals);
    else
        g_string_append(page.text, "It started no transaction.\n");
    if (report->cores)
        g_string_append_printf(page.text, "It took %.3f ms on %s.\n", (double)report->microseconds / 1000,
                               count_of(&page, report->cores, "modelled core"));
    if (report->overlap.is_seldom)
        append_wrapped(page.text, 0, 0, "%s", keep(&page, report_caveat(report)));
    g_string_append_printf(page.text, "%s.\n",
                           report->findings->len ? count_of(&page, report->findings->len, "finding") : "No findings");

    for (unsigned i = 0; i < MIN(report->findings->len, MOST_FINDINGS); i++)
        append_finding(&page, "Finding", i + 1, report->findings->pdata[i]);
    append_rest(&page, report->findings->len, MOST_FINDINGS, "lesser finding");
    for (unsigned i = 0; i < MIN(report->advice->len, MOST_FINDINGS); i++)
        append_finding(&page, "Advice", i + 1, report->advice->pdata[i]);
    append_rest(&page, report->advice->len, MOST_FINDINGS, "lesser hint");
    for (unsigned i = 0; i < MIN(report->locks->len, MOST_LOCKS_SHOWN); i++)
        append_lock(&page, i + 1, report->locks->pdata[i]);
    append_rest(&page, report->locks->len, MOST_LOCKS_SHOWN, "lesser lock");
    for (unsigned i = 0; i < MIN(report->sites->len, MOST_SITES_SHOWN); i++)
        append_site(&page, i + 1, report->sites->pdata[i]);
    append_rest(&page, report->sites->len, MOST_SITES_SHOWN, "lesser site");
    return g_string_free(page.text, false);
}
