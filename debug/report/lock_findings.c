/* The elision checker's verdicts, from the defects that sections.c and fallback.c have noted. */
#include "debug/report/explain.h"
#include "debug/report/findings.h"
#include "debug/report/ranking.h"
#include "debug/report/sightings.h"

enum {
    LEAST_SAME_LOCK = 3, /* Fallbacks that take one lock, to show that the site has no others. */
    LEAST_HASTY_RETRIES = 10,
};

#define MISSING_UNLOCK \
    "missing-unlock", "Unlock on every path out of the section: look for an early return, break or goto."
#define LOCK_NOT_READ \
    "lock-not-read",  \
        "Read the lock word straight after TSTART, on every path, and cancel the transaction if it is held."

/* In a message, the first %s is the lock, the second the place of the access to it, and the third the other place. */
static const struct {
    const char *kind, *advice, *message;
    bool is_advice;
} verdicts[] = {
    [DEFECT_NOT_READ] = { LOCK_NOT_READ,
                          "This section's transactions commit without reading the lock %s, which its fallback takes in "
                          "%s. So they can run while another thread holds it, and works on the same data in %s.",
                          false },
    [DEFECT_SOMETIMES_READ] = { LOCK_NOT_READ,
                                "Some of this section's transactions commit without reading the lock %s, which others "
                                "use in %s. They can run while another thread holds it, and write data in %s.",
                                false },
    [DEFECT_NO_BARRIER] = { "fallback-without-barrier",
                            "Put a full barrier (DMB ISH, or a sequentially consistent fence) after taking the lock, "
                            "or take it with SWPAL or CASAL.",
                            "Nothing orders the store that takes the lock %s, in %s, before the access to the data in "
                            "%s. Acquire ordering does not, so a transaction can find the lock free and commit after "
                            "that access.",
                            false },
    [DEFECT_READ_LATE] = { "lock-read-late", "Read the lock word first, straight after TSTART.",
                           "The transaction reads the lock %s only in %s, after it has written data in %s. Until then "
                           "it may work on the half-made changes of a thread that holds the lock, and can go astray "
                           "and commit.",
                           true },
    [DEFECT_HASTY_RETRY] = { "retries-while-locked",
                             "Before each retry, wait outside any transaction until the lock reads as free.",
                             "Transactions that found the lock %s held, in %s, were retried at once and cancelled "
                             "again in %s. So they use up their tries and take the lock too, which keeps every thread "
                             "on it.",
                             true },
    [DEFECT_STILL_OPEN] = { MISSING_UNLOCK,
                            "A transaction came back to its own lock %s, in %s, without having unlocked it. It ran on "
                            "until it failed in %s. Its fallback will keep the lock for good.",
                            false },
    [DEFECT_RISEN] = { MISSING_UNLOCK,
                       "A transaction on the lock %s, from %s, was still open when its thread's function returned. It "
                       "ran on until it failed in %s.",
                       false },
    [DEFECT_STILL_HELD] = { MISSING_UNLOCK,
                            "A thread took the lock %s in %s, used the data in %s, and never released it. Then it "
                            "ended, or waited for that lock itself.",
                            false },
};

/* With a lock for each object, only a commit that used the same data shows which one it should have read. */
static bool is_never_read(const Defect *defect)
{
    const Site *site = tally.sites->pdata[tally_find_site(defect->site)];
    Sighting lock = sighting_of_data(defect->site, defect->lock.data.address);
    bool has_same_data = sighting_of_data(defect->site, defect->other.data.address).committed;
    bool has_one_lock = !defect->has_several_locks && defect->count >= LEAST_SAME_LOCK && site->counts.commits > 0;

    return !((lock.read | lock.written) & defect->lock_bytes) && (has_same_data || has_one_lock);
}

/* A lock may have further words beside the one that transactions read, as an rwlock has. */
static bool is_beside_read_lock(const Defect *defect)
{
    Sighting sighting = sighting_of_data(defect->site, defect->lock.data.address);

    for (unsigned i = 0; i < lock_usages->len && !(sighting.read & defect->lock_bytes); i++) {
        uint64_t word = ((const Usage *)lock_usages->pdata[i])->address;
        if (granule_of(word) == granule_of(defect->lock.data.address) &&
            byte_mask(word, 1) & sighting.read & ~sighting.written)
            return true;
    }
    return false;
}

static bool holds(const Defect *defect)
{
    if (defect->lock.access && heap_is_in_allocator(defect->lock.stack))
        return false;
    if (defect->lock_bytes && is_beside_read_lock(defect))
        return false;
    if (defect->kind == DEFECT_NOT_READ)
        return is_never_read(defect);
    /* A lock that transactions really take is not elided: acquiring it reads their store, which orders it. */
    if (defect->kind == DEFECT_NO_BARRIER)
        return !(sighting_of_data(NO_STACK, defect->lock.data.address).written & defect->lock_bytes);
    if (defect->kind == DEFECT_READ_LATE)
        return locks_find_confirmed(granule_of(defect->lock.data.address), byte_mask(defect->lock.data.address, 1));
    return defect->kind != DEFECT_HASTY_RETRY || defect->count >= LEAST_HASTY_RETRIES;
}

static char *describe(const Defect *defect)
{
    g_autofree char *lock = defect->lock.access ? data_name(&defect->lock) : g_strdup("that it elides");
    g_autofree char *place = stack_summary(defect->lock.access ? defect->lock.stack : defect->site, 2);
    g_autofree char *other = stack_summary(defect->other.stack, 1);

    return g_strdup_printf(verdicts[defect->kind].message, lock, place, other);
}

/* One line of a lock's code makes one finding, whatever its callers. */
static char *key_of(const Defect *defect)
{
    g_autofree char *place = stack_summary(defect->site ? defect->site : defect->lock.stack, 1);
    g_autofree char *callers = stack_summary(defect->site, 3);
    const char *kind = verdicts[defect->kind].kind;

    return g_strconcat(kind, " ", strcmp(kind, "missing-unlock") == 0 ? callers : place, NULL);
}

void find_lock_defects(Findings *findings)
{
    g_autoptr(GHashTable) known = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (unsigned i = 0; i < lock_defects->len; i++) {
        const Defect *defect = lock_defects->pdata[i];
        if (!holds(defect))
            continue;
        g_autofree char *key = key_of(defect);
        Finding *finding = g_hash_table_lookup(known, key);
        if (finding) {
            finding->count += defect->count;
            continue;
        }
        finding =
            add_finding(verdicts[defect->kind].is_advice ? findings->advice : findings->defects,
                        verdicts[defect->kind].kind, defect->count, describe(defect), verdicts[defect->kind].advice);
        if (defect->lock.access)
            add_evidence(finding, ROLE_CULPRIT, &defect->lock);
        add_evidence(finding, defect->lock.access ? ROLE_OTHER : ROLE_CULPRIT, &defect->other);
        add_start(finding, &(Party){ .thread = defect->other.thread, .site = defect->site });
        g_hash_table_insert(known, g_steal_pointer(&key), finding);
    }
}
