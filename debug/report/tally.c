#include "debug/report/tally.h"

#include "debug/report/quiet_lock.h"

enum {
    ROOM_WITH_CALLERS = MOST_SITES - 1,
    MOST_STRAY_COMMITS = 64,
    MOST_CONTENDED_WORDS = 4096,
};

Tally tally;

static QuietLock lock;
static GHashTable *culprits, *contended_words;
static unsigned culprit_count;
static _Atomic uint16_t *site_numbers; /* By StackId: 1 + an index, or 0. */

unsigned culprit_hash(const void *untyped)
{
    const Failure *failure = &((const Culprit *)untyped)->first;
    return ((failure->culprit.stack * 31 + failure->culprit.site) * 31 + failure->other.stack) * 31 + failure->cause;
}

static bool parties_are_alike(const Party *a, const Party *b)
{
    return a->stack == b->stack && a->site == b->site && a->access == b->access;
}

int culprits_are_alike(const void *first, const void *second)
{
    const Failure *a = &((const Culprit *)first)->first, *b = &((const Culprit *)second)->first;
    return ((const Culprit *)first)->data == ((const Culprit *)second)->data && a->cause == b->cause &&
           a->status == b->status && a->syscall == b->syscall && a->is_false_sharing == b->is_false_sharing &&
           parties_are_alike(&a->culprit, &b->culprit) && parties_are_alike(&a->other, &b->other);
}

Site *site_new(StackId stack)
{
    Site *site = g_new(Site, 1);
    *site = (Site){ .stack = stack, .culprits = g_ptr_array_new_with_free_func(g_free) };
    return site;
}

void site_free(void *site)
{
    g_ptr_array_unref(((Site *)site)->culprits);
    g_free(site);
}

void tally_reset(void)
{
    if (culprits) {
        g_hash_table_unref(culprits);
        g_ptr_array_unref(tally.sites);
        g_array_unref(tally.stray_commits);
        g_hash_table_unref(contended_words);
        g_ptr_array_unref(tally.contended_words);
        g_free(site_numbers);
        for (size_t i = 0; i < G_N_ELEMENTS(tally.threads); i++)
            g_free(tally.threads[i]);
    }
    tally = (Tally){ .sites = g_ptr_array_new_with_free_func(site_free),
                     .stray_commits = g_array_new(false, false, sizeof(StrayCommit)),
                     .contended_words = g_ptr_array_new_with_free_func(g_free) };
    contended_words = g_hash_table_new(NULL, NULL);
    culprits = g_hash_table_new(culprit_hash, culprits_are_alike);
    culprit_count = 0;
    site_numbers = g_malloc0(MOST_STACKS * sizeof *site_numbers);
}

__attribute__((noinline)) static unsigned add_site(StackId stack)
{
    quiet_lock(&lock);
    StackId kept = site_numbers[stack] || tally.sites->len < ROOM_WITH_CALLERS ? stack : NO_STACK;
    if (!site_numbers[kept]) {
        g_ptr_array_add(tally.sites, site_new(kept));
        site_numbers[kept] = tally.sites->len;
    }
    unsigned number = site_numbers[kept];
    site_numbers[stack] = number;
    quiet_unlock(&lock);
    return number;
}

unsigned tally_find_site(StackId stack)
{
    unsigned number = site_numbers[stack];
    return (number ? number : add_site(stack)) - 1;
}

static ThreadTally *find_thread(uint32_t number)
{
    ThreadTally **thread = &tally.threads[MIN(number, MOST_THREADS)];
    if (!*thread)
        *thread = g_new0(ThreadTally, 1);
    return *thread;
}

static Culprit *new_culprit(const Failure *failure, StackCache *cache)
{
    Culprit *culprit = g_new(Culprit, 1);

    *culprit = (Culprit){ .first = *failure, .data = module_symbol(failure->culprit.data) };
    party_name_data(&culprit->first.culprit, cache);
    party_name_data(&culprit->first.other, cache);
    return culprit;
}

static void count_contended_word(const Failure *failure, StackCache *cache)
{
    void *word = guest_pointer(failure->culprit.data.address & -sizeof(uint64_t));
    Culprit *culprit = g_hash_table_lookup(contended_words, word);

    if (!culprit && tally.contended_words->len < MOST_CONTENDED_WORDS) {
        g_hash_table_insert(contended_words, word, culprit = new_culprit(failure, cache));
        g_ptr_array_add(tally.contended_words, culprit);
    }
    if (culprit)
        culprit->count++;
}

static Culprit *find_culprit(Site *site, const Failure *failure, StackCache *cache)
{
    Culprit fresh = { .first = *failure, .data = module_symbol(failure->culprit.data) };
    Culprit *culprit = g_hash_table_lookup(culprits, &fresh);
    /* Passing troubles come in endless variety, and must leave room for those that make findings. */
    unsigned room = failure->is_lasting || failure->is_false_sharing ? MOST_CULPRITS : MOST_CULPRITS / 2;
    if (!culprit && culprit_count < room) {
        culprit = new_culprit(failure, cache);
        g_hash_table_add(culprits, culprit);
        g_ptr_array_add(site->culprits, culprit);
        culprit_count++;
    }
    return culprit;
}

Culprit *tally_add_failure(unsigned site_index, const Failure *failure, StackCache *cache)
{
    quiet_lock(&lock);
    Site *site = tally.sites->pdata[site_index];
    site->failures[failure->cause]++;
    site->wasted_instructions += failure->instructions;
    if (failure->other.thread) {
        find_thread(failure->other.thread);
        find_thread(failure->culprit.thread)->failed_by[MIN(failure->other.thread, MOST_THREADS)]++;
    }
    if (failure->cause == CAUSE_CONFLICT && !failure->is_on_lock) {
        site->data_conflicts++;
        if (failure->culprit.access && !failure->is_false_sharing)
            count_contended_word(failure, cache);
    }
    Culprit *culprit = find_culprit(site, failure, cache);
    if (culprit) {
        culprit->count++;
        culprit->lasting += failure->is_lasting;
    }
    quiet_unlock(&lock);
    return culprit;
}

void tally_add_retry(Culprit *culprit)
{
    quiet_lock(&lock);
    culprit->retries++;
    quiet_unlock(&lock);
}

void tally_add_stray_commit(const Party *party)
{
    quiet_lock(&lock);
    GArray *strays = tally.stray_commits;
    unsigned i = 0;
    while (i < strays->len && g_array_index(strays, StrayCommit, i).party.stack != party->stack)
        i++;
    if (i < strays->len)
        g_array_index(strays, StrayCommit, i).count++;
    else if (i < MOST_STRAY_COMMITS)
        g_array_append_vals(strays, &(StrayCommit){ *party, 1 }, 1);
    quiet_unlock(&lock);
}

static void add_sizes(SetSizes *to, const SetSizes *from)
{
    to->largest = MAX(to->largest, from->largest);
    to->sum += from->sum;
}

static void site_counts_add(SiteCounts *total, const SiteCounts *counts)
{
    total->starts += counts->starts;
    total->commits += counts->commits;
    total->committed_instructions += counts->committed_instructions;
    total->samples += counts->samples;
    add_sizes(&total->read_set, &counts->read_set);
    add_sizes(&total->write_set, &counts->write_set);
}

void tally_take_counts(unsigned site, SiteCounts *counts)
{
    quiet_lock(&lock);
    site_counts_add(&((Site *)tally.sites->pdata[site])->counts, counts);
    sections_flush(&counts->sections, counts->commits, counts->committed_instructions);
    *counts = (SiteCounts){ 0 };
    quiet_unlock(&lock);
}

void tally_take_timeline(uint32_t thread, int tid, Timeline *timeline)
{
    quiet_lock(&lock);
    ThreadTally *row = find_thread(thread);
    row->tid = tid;
    timeline_move(&row->timeline, timeline);
    quiet_unlock(&lock);
}

uint64_t site_failures(const Site *site)
{
    uint64_t sum = 0;
    for (Cause cause = 0; cause < CAUSE_COUNT; cause++)
        sum += site->failures[cause];
    return sum;
}

void site_add(Site *total, const Site *site)
{
    site_counts_add(&total->counts, &site->counts);
    total->wasted_instructions += site->wasted_instructions;
    total->data_conflicts += site->data_conflicts;
    for (Cause cause = 0; cause < CAUSE_COUNT; cause++)
        total->failures[cause] += site->failures[cause];
}
