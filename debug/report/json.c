/* The report as JSON, and as the page that shows that JSON. */
#include "debug/report/explain.h"
#include "debug/report/ranking.h"
#include "debug/report/report.h"
#include "syscalls/linux.h"

#include <inttypes.h>
#include <jansson.h>

enum {
    FORMAT = 1,
    MOST_CULPRITS_OF_A_CAUSE = 16, /* For each site. */
    SIGNIFICANT_DIGITS = 6,
};

/* page.html, with a mark where the report goes. */
extern const char report_page[];
#define PAGE_MARK "@REPORT@"

/* JSON has no way to hold bytes that are not UTF-8. */
static json_t *name_or_null(const char *name)
{
    if (!name || g_utf8_validate(name, -1, NULL))
        return name ? json_string(name) : json_null();
    g_autoptr(GString) text = g_string_new("");
    append_printable(text, name);
    return json_string(text->str);
}

static json_t *taken_string(char *text)
{
    json_t *string = json_string(text);
    g_free(text);
    return string;
}

/* Many readers lose the low bits of a large number. */
static json_t *hex(uint64_t number)
{
    return json_sprintf("0x%" PRIx64, number);
}

static json_t *count(uint64_t number)
{
    return json_integer((json_int_t)number);
}

static void set(json_t *object, const char *key, json_t *value)
{
    json_object_set_new(object, key, value);
}

static json_t *location_json(Location location)
{
    return json_pack("{so so so}", "address", hex(location.address), "module",
                     name_or_null(location.module ? module_name(location.module) : NULL), "module_offset",
                     location.module ? hex(location.linked) : json_null());
}

static json_t *frame_json(const Place *place)
{
    GString *label = g_string_new("");
    symbols_append_place(label, place);
    json_t *frame = json_pack("{so so so so sb}", "label", taken_string(g_string_free(label, false)), "function",
                              name_or_null(place->function), "file", name_or_null(place->file), "line",
                              place->file ? count(place->line) : json_null(), "inlined", place->is_inlined);
    json_object_update_new(frame, location_json(place->location));
    return frame;
}

static json_t *stack_json(StackId stack)
{
    g_autoptr(GArray) places = stack_places(stack);
    json_t *innermost = frame_json(places->len ? &g_array_index(places, Place, 0) : &(Place){ 0 });
    json_t *callers = json_array();
    for (unsigned i = 1; i < places->len; i++)
        json_array_append_new(callers, frame_json(&g_array_index(places, Place, i)));
    set(innermost, "callers", callers);
    return innermost;
}

static json_t *allocation_json(const HeapBlock *block)
{
    json_t *json = stack_json(block->stack);
    set(json, "size", count(block->size));
    return json;
}

static json_t *data_json(const Party *party)
{
    const Symbol *symbol = module_symbol(party->data);
    const HeapBlock *block = party->block.stack ? &party->block : NULL;
    json_t *offset = symbol  ? count(party->data.linked - symbol->start)
                     : block ? count(party->data.address - block->start)
                             : json_null();
    json_t *data = json_pack("{so so so so}", "label", taken_string(data_name(party)), "symbol",
                             name_or_null(symbol ? symbol_name(symbol) : NULL), "offset", offset, "allocation",
                             block ? allocation_json(block) : json_null());
    json_object_update_new(data, location_json(party->data));
    return data;
}

/* Its index in "sites". */
static json_t *site_reference(const Report *report, StackId stack)
{
    for (unsigned i = 0; stack && i < report->sites->len; i++)
        if (((const Site *)report->sites->pdata[i])->stack == representative_stack(stack))
            return count(i);
    return json_null();
}

static json_t *party_json(const Report *report, const Party *party)
{
    json_t *json = json_pack("{so so so so so so so}", "summary", taken_string(party_summary(party)), "thread",
                             count(party->thread), "site", site_reference(report, party->site), "instruction",
                             party->word ? taken_string(instruction_text(party)) : json_null(), "access",
                             name_or_null(party->access), "size", party->size ? count(party->size) : json_null(),
                             "data", party->access ? data_json(party) : json_null());
    json_object_update_new(json, stack_json(party->stack));
    return json;
}

static json_t *culprit_json(const Report *report, const Culprit *culprit)
{
    const Failure *failure = &culprit->first;
    const char *call = failure->cause == CAUSE_SYSTEM_CALL ? linux_syscall_name(failure->syscall) : NULL;
    return json_pack("{ss so so so so sb so so so}", "cause", cause_info[failure->cause].name, "count",
                     count(culprit->count), "summary", taken_string(failure_summary(failure)), "status",
                     count(failure->status), "system_call", name_or_null(call), "false_sharing",
                     failure->is_false_sharing, "retries_without_rtry", count(culprit->retries), "place",
                     party_json(report, &failure->culprit), "other",
                     failure->other.thread ? party_json(report, &failure->other) : json_null());
}

static json_t *set_json(const SetSizes *sizes, uint64_t samples, size_t capacity)
{
    return json_pack("{sf so so}", "mean", samples ? (double)sizes->sum / (double)samples : 0, "largest",
                     count(sizes->largest), "capacity", count(capacity >> htm_settings.granule_bits));
}

static json_t *counts_json(const Site *site)
{
    const SiteCounts *counts = &site->counts;
    json_t *json = json_object(), *causes = json_object();
    for (Cause cause = 0; cause < CAUSE_COUNT; cause++)
        set(causes, cause_info[cause].name, count(site->failures[cause]));
    set(json, "starts", count(counts->starts));
    set(json, "commits", count(counts->commits));
    set(json, "failures", count(site_failures(site)));
    set(json, "causes", causes);
    set(json, "committed_instructions", count(counts->committed_instructions));
    set(json, "wasted_instructions", count(site->wasted_instructions));
    set(json, "read_set", set_json(&counts->read_set, counts->samples, htm_settings.read_set));
    set(json, "write_set", set_json(&counts->write_set, counts->samples, htm_settings.write_set));
    return json;
}

static json_t *site_json(const Report *report, const Site *site)
{
    json_t *json = stack_json(site->stack), *culprits = json_array();
    unsigned listed[CAUSE_COUNT] = { 0 };
    for (unsigned i = 0; i < site->culprits->len; i++) {
        const Culprit *culprit = site->culprits->pdata[i];
        if (listed[culprit->first.cause]++ < MOST_CULPRITS_OF_A_CAUSE)
            json_array_append_new(culprits, culprit_json(report, culprit));
    }
    json_object_update_new(json, counts_json(site));
    set(json, "culprits", culprits);
    return json;
}

static json_t *finding_json(const Report *report, const Finding *finding)
{
    static const char *const roles[] = { [ROLE_CULPRIT] = "culprit", [ROLE_OTHER] = "other", [ROLE_START] = "start" };
    json_t *places = json_array();
    for (unsigned i = 0; i < finding->evidence->len; i++) {
        const Evidence *evidence = &g_array_index(finding->evidence, Evidence, i);
        json_t *place = json_pack("{ss}", "role", roles[evidence->role]);
        json_object_update_new(place, party_json(report, &evidence->party));
        json_array_append_new(places, place);
    }
    return json_pack("{ss ss ss so so}", "kind", finding->kind, "message", finding->message, "advice", finding->advice,
                     "count", count(finding->count), "places", places);
}

static json_t *findings_json(const Report *report, const GPtrArray *findings)
{
    json_t *json = json_array();
    for (unsigned i = 0; i < findings->len; i++)
        json_array_append_new(json, finding_json(report, findings->pdata[i]));
    return json;
}

static json_t *histogram_json(const uint64_t *buckets)
{
    json_t *json = json_array();
    for (unsigned i = 0; i < HISTOGRAM_BUCKETS; i++)
        if (buckets[i])
            json_array_append_new(json, json_pack("{so so so}", "from", count(i ? histogram_limit(i - 1) + 1 : 0), "to",
                                                  count(histogram_limit(i)), "count", count(buckets[i])));
    return json;
}

static json_t *lock_json(const Report *report, const LockAccount *lock)
{
    static const char *const counts[LOCK_HISTOGRAMS] = {
        [LOCK_ELIDED] = "elided",
        [LOCK_FALLBACKS] = "fallbacks",
        [LOCK_WORD_FAILURES] = "lock_word_failures",
        [LOCK_DATA_FAILURES] = "data_failures",
        [LOCK_OTHER_FAILURES] = "other_failures",
        [LOCK_ELIDED_INSTRUCTIONS] = "elided_instructions",
        [LOCK_WASTED_INSTRUCTIONS] = "wasted_instructions",
        [LOCK_HELD_INSTRUCTIONS] = "locked_instructions",
    };
    static const char *const measures[MEASURES] = { "instructions", "read_set", "write_set" };
    json_t *sites = json_array(), *histograms = json_object();

    for (unsigned i = 0; i < lock->sites->len; i++)
        json_array_append_new(sites, site_reference(report, g_array_index(lock->sites, StackId, i)));
    for (Measure measure = 0; measure < MEASURES; measure++)
        set(histograms, measures[measure], histogram_json(lock_histogram(lock, measure)));
    json_t *json =
        json_pack("{so so si so so so}", "label", taken_string(lock_name(lock)), "data",
                  lock->word.access ? data_json(&lock->word) : json_null(), "instances", lock->instances, "sections",
                  count(lock_sections(lock)), "attempts", count(lock->counts[LOCK_ELIDED] + lock_failures(lock)),
                  "failures", count(lock_failures(lock)));
    for (unsigned i = 0; i < LOCK_HISTOGRAMS; i++)
        set(json, counts[i], count(lock->counts[i]));
    set(json, "histograms", histograms);
    set(json, "sites", sites);
    return json;
}

static json_t *overlap_json(const Report *report)
{
    g_autofree char *caveat = report_caveat(report);
    return json_pack("{si sf sb so}", "threads", report->overlap.threads, "mean", report->overlap.mean, "seldom",
                     report->overlap.is_seldom, "message", name_or_null(caveat));
}

static json_t *thread_json(unsigned number, const ThreadTally *thread, unsigned buckets)
{
    json_t *commits = json_array(), *failures = json_array(), *failed_by = json_array();
    for (unsigned i = 0; i < buckets; i++) {
        json_array_append_new(commits, count(thread->timeline.buckets[i].commits));
        json_array_append_new(failures, count(thread->timeline.buckets[i].failures));
    }
    for (unsigned other = 1; other <= MOST_THREADS; other++)
        if (thread->failed_by[other])
            json_array_append_new(failed_by,
                                  json_pack("{si so}", "thread", other, "count", count(thread->failed_by[other])));
    return json_pack("{si so sb so so so}", "thread", number, "tid",
                     thread->tid && number < MOST_THREADS ? count(thread->tid) : json_null(), "and_later",
                     number == MOST_THREADS, "commits", commits, "failures", failures, "failed_by", failed_by);
}

static void add_threads(json_t *json, const Report *report)
{
    unsigned shift = 0;
    while (report->microseconds >> shift >= TIMELINE_BUCKETS)
        shift++;
    json_t *threads = json_array();
    for (unsigned number = 1; number <= MOST_THREADS; number++) {
        ThreadTally *thread = tally.threads[number];
        if (thread) {
            timeline_widen(&thread->timeline, shift);
            json_array_append_new(threads, thread_json(number, thread, (report->microseconds >> shift) + 1));
        }
    }
    set(json, "bucket_microseconds", count(UINT64_C(1) << shift));
    set(json, "threads", threads);
}

static int append_json(const char *bytes, size_t size, void *text)
{
    g_string_append_len(text, bytes, (gssize)size);
    return 0;
}

static GString *dump(const Report *report, size_t layout)
{
    json_t *json = json_object(), *locks = json_array(), *sites = json_array();
    for (unsigned i = 0; i < report->locks->len; i++)
        json_array_append_new(locks, lock_json(report, report->locks->pdata[i]));
    for (unsigned i = 0; i < report->sites->len; i++)
        json_array_append_new(sites, site_json(report, report->sites->pdata[i]));
    set(json, "format", count(FORMAT));
    set(json, "program", name_or_null(report->program));
    set(json, "pid", count(report->pid));
    set(json, "ending", json_string(report->ending));
    set(json, "microseconds", count(report->microseconds));
    set(json, "granule", count(htm_granule_size()));
    set(json, "totals", counts_json(&report->totals));
    set(json, "cores", report->cores ? count(report->cores) : json_null());
    set(json, "overlap", overlap_json(report));
    set(json, "findings", findings_json(report, report->findings));
    set(json, "advice", findings_json(report, report->advice));
    set(json, "locks", locks);
    set(json, "sites", sites);
    add_threads(json, report);

    GString *text = g_string_new("");
    json_dump_callback(json, append_json, text, layout | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(SIGNIFICANT_DIGITS));
    json_decref(json);
    return text;
}

/* Jansson would otherwise open /dev/urandom, and stop short in silence when memory does. */
static void prepare_jansson(void)
{
    json_object_seed(1);
    json_set_alloc_funcs(g_malloc, g_free);
}

char *report_as_json(const Report *report)
{
    prepare_jansson();
    return g_string_free(g_string_append_c(dump(report, JSON_INDENT(1)), '\n'), false);
}

char *report_as_html(const Report *report)
{
    prepare_jansson();
    g_autoptr(GString) json = dump(report, JSON_COMPACT);
    const char *mark = strstr(report_page, PAGE_MARK);
    GString *page = g_string_new_len(report_page, mark - report_page);

    /* Inside a script element only "<" means anything to HTML, and JSON has it only in strings. */
    for (const char *c = json->str; *c; c++) {
        if (*c == '<')
            g_string_append(page, "\\u003c");
        else
            g_string_append_c(page, *c);
    }
    return g_string_free(g_string_append(page, mark + strlen(PAGE_MARK)), false);
}
