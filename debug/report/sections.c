/*
 * A word is a transaction's lock if a fallback has been seen to take it. Until then it is known by the way it is read:
 * with acquire ordering, or just before a branch that decides a TCANCEL.
 */
#include "debug/report/sections.h"

#include "debug/report/explain.h"
#include "debug/report/recorder_internal.h"
#include "debug/report/sightings.h"

enum {
    LOOK_AHEAD = 4,        /* Instructions from a load to its branch, and from there to the TCANCEL. */
    TOUCHES_SEARCHED = 64, /* At each end of a large transaction. */
    SIGHTING_PERIOD = 1024,
    USUAL_HEIGHT_COMMITS = 8, /* So many commits show how far a site's sections return. */
};

/* ---- Finding the lock ---- */

static const DecodeRow *row_at(uint64_t pc, uint32_t *word)
{
    return guest_memory_is_executable(pc) && guest_read(word, pc, sizeof *word) ? decode_find(*word) : NULL;
}

static uint64_t target_of(const DecodeRow *row, uint32_t word, uint64_t pc)
{
    return pc + (int64_t)decode_named_field(row, "imm", word) * (int64_t)sizeof word;
}

/* Whether a TCANCEL comes soon, with no access before it. `branches` conditional ones may be on the way. */
static bool leads_to_cancel(uint64_t pc, unsigned branches)
{
    for (unsigned i = 0; i < LOOK_AHEAD; i++, pc += sizeof(uint32_t)) {
        uint32_t word;
        const DecodeRow *row = row_at(pc, &word);
        if (!row || row->traits & (DECODE_LOAD | DECODE_STORE))
            return false;
        if (strcmp(row->name, "TCANCEL") == 0)
            return branches == 0;
        if (row->traits & DECODE_BRANCH)
            return branches > 0 && row->traits & DECODE_CONDITIONAL &&
                   (leads_to_cancel(pc + sizeof word, branches - 1) ||
                    leads_to_cancel(target_of(row, word, pc), branches - 1));
    }
    return false;
}

static bool reads_like_a_lock(Sections *sections, uint64_t pc)
{
    __typeof__(*sections->idioms) *idiom = &sections->idioms[pc / sizeof(uint32_t) % IDIOM_SLOTS];
    uint32_t word;

    if (idiom->pc != pc) {
        const DecodeRow *row = row_at(pc, &word);
        idiom->pc = pc;
        idiom->reads_lock = row && (row->traits & DECODE_SYNC || leads_to_cancel(pc + sizeof word, 1));
    }
    return idiom->reads_lock;
}

/* The first read that is a subscription by either sign. A section never writes the lock that it elides. */
static Subscription find_subscription(Recorder *recorder)
{
    const Touches *touches = &recorder->attempt.touches;
    Subscription guess = { 0 };

    for (uint32_t i = 0; i < touches->count; i++) {
        if (i == TOUCHES_SEARCHED)
            i = MAX(i, touches->count - TOUCHES_SEARCHED);
        const Touch *touch = &touches->all[i];
        ByteMask only_read = touch->read & ~touch->written;
        uint64_t address = only_read ? locks_find_confirmed(touch->granule, only_read) : 0;
        if (address)
            return guess.address && locks_find_confirmed(guess.touch->granule, UINT64_MAX) == 0 &&
                           trace_address(guess.touch->first_read.action) == trace_address(touch->first_read.action)
                       ? guess /* The outer of two nested locks. */
                       : (Subscription){ address, touch };
        if (!guess.address && only_read && access_mask(&touch->first_read, touch->granule) & only_read &&
            reads_like_a_lock(&recorder->sections, trace_address(touch->first_read.action)))
            guess = (Subscription){ touch->first_read.address, touch };
    }
    return guess;
}

Usage *sections_find_usage(Recorder *recorder, StackId site, uint64_t address, const Access *word)
{
    Usage **slot =
        &recorder->sections.usages[(address + site) * UINT64_C(0x9e3779b97f4a7c15) >> 32 & (USAGE_SLOTS - 1)];

    if (!*slot || (*slot)->site != site || (*slot)->address != address)
        *slot = locks_find_usage(&recorder->cache, recorder->attempt.thread, site, address, word);
    return *slot;
}

static Usage *usage_of(Recorder *recorder, Subscription lock)
{
    Access word = lock.touch ? lock.touch->first_read : (Access){ 0 };

    word.address = lock.address;
    return sections_find_usage(recorder, recorder->attempt.site, lock.address, &word);
}

void sections_add_defect(Recorder *recorder, DefectKind kind, StackId site, const Access *lock, ByteMask lock_bytes,
                         const Party *other)
{
    StackId lock_site = trace_kind(lock->action) == TRACE_READ ? site : NO_STACK;
    Defect defect = { .kind = kind, .site = site, .other = *other, .lock_bytes = lock_bytes };

    if (lock->action) {
        defect.lock = party_of(&recorder->cache, recorder->attempt.thread, lock_site, lock);
        party_name_data(&defect.lock, &recorder->cache);
    }
    party_name_data(&defect.other, &recorder->cache);
    locks_add_defect(&defect);
}

/* ---- Commits ---- */

void sections_flush(SiteSections *sections, uint64_t commits, uint64_t instructions)
{
    if (sections->usage && commits > sections->commits) {
        usage_add(sections->usage, LOCK_ELIDED, commits - sections->commits);
        usage_add(sections->usage, LOCK_ELIDED_INSTRUCTIONS, instructions - sections->instructions);
        for (Measure measure = 0; measure < MEASURES; measure++)
            usage_add(sections->usage, LOCK_HISTOGRAMS + measure * HISTOGRAM_BUCKETS + sections->buckets[measure],
                      commits - sections->commits);
    }
    sections->commits = commits;
    sections->instructions = instructions;
}

static uint8_t bucket_of(uint64_t number)
{
    return number ? MIN(g_bit_storage(number), HISTOGRAM_BUCKETS - 1U) : 0;
}

static const Touch *first_data_write(const Touches *touches)
{
    for (const Touch *touch = touches->all; touch < touches->all + touches->count; touch++)
        if (touch->written && !is_thread_private(touch->granule, touches->sp, touches->tls))
            return touch;
    return NULL;
}

static void check_commit(Recorder *recorder, const Usage *earlier, Subscription lock)
{
    const Attempt *attempt = &recorder->attempt;
    bool is_late = lock.address && lock.touch->follows_write;
    bool skips_lock = !lock.address && earlier && earlier->address > LOCK_WITHOUT_ROOM &&
                      !recorder->site_counts->sections.has_several_locks && locks_may_be_at(earlier->address) &&
                      !touches_find(&attempt->touches, earlier->address);
    const Touch *write = is_late || skips_lock ? first_data_write(&attempt->touches) : NULL;

    if (!write)
        return;
    Party data = party_of(&recorder->cache, attempt->thread, attempt->site, &write->first_write);
    if (is_late)
        sections_add_defect(recorder, DEFECT_READ_LATE, attempt->site, &lock.touch->first_read, 0, &data);
    else
        locks_add_defect(&(Defect){ DEFECT_SOMETIMES_READ, attempt->site, earlier->word, data, 0, 0, false });
}

static bool is_due(uint32_t *count)
{
    return ++*count <= CAREFUL_STARTS || *count % SIGHTING_PERIOD == 0;
}

Subscription sections_note_commit(Recorder *recorder, uint64_t instructions)
{
    SiteCounts *counts = recorder->site_counts;
    SiteSections *sections = &counts->sections;
    const Touches *touches = &recorder->attempt.touches;
    Subscription lock = find_subscription(recorder);
    Usage *earlier = sections->usage;

    sections_flush(sections, counts->commits, counts->committed_instructions);
    if (is_due(&sections->followed_commits) || !sections->has_several_locks) {
        sightings_add(&recorder->attempt, &recorder->cpu->htm);
        check_commit(recorder, earlier, lock);
    }
    if (lock.address || !earlier)
        sections->usage = usage_of(recorder, lock);
    sections->has_several_locks |=
        earlier && earlier->address && granule_of(earlier->address) != granule_of(sections->usage->address);
    sections->buckets[MEASURE_INSTRUCTIONS] = bucket_of(instructions);
    sections->buckets[MEASURE_READ_SET] = bucket_of(touches->granules_read);
    sections->buckets[MEASURE_WRITE_SET] = bucket_of(touches->granules_written);
    sections->greatest_height = MAX(sections->greatest_height, touches->greatest_height);
    return lock;
}

/* ---- Failures ---- */

/* A transaction whose unlock is missing runs on through the program, until something fails it for good. */
static void check_unlock(Recorder *recorder, const Failure *failure, Subscription lock)
{
    const Attempt *attempt = &recorder->attempt;
    const SiteSections *sections = &recorder->site_counts->sections;
    bool has_risen = attempt->touches.greatest_height > sections->greatest_height;
    unsigned repeats = lock.touch ? lock.touch->repeats : 0;
    Access none = { 0 };
    const Access *read = lock.touch ? &lock.touch->first_read : &none;

    if (repeats & REPEATED_BY_SAME_CALLERS ||
        (repeats && has_risen && sections->followed_commits >= USUAL_HEIGHT_COMMITS)) {
        sections_add_defect(recorder, DEFECT_STILL_OPEN, attempt->site, read, 0, &failure->culprit);
    } else if (has_risen && stack_is_start_up(attempt->touches.highest_callers)) {
        sections_add_defect(recorder, DEFECT_RISEN, attempt->site, read, 0, &failure->culprit);
    }
}

static bool is_on_lock_word(const Failure *failure, const Touches *touches, Subscription lock)
{
    uint64_t address = failure->cause == CAUSE_CANCEL ? touches->latest.address : failure->culprit.data.address;

    if (failure->cause != CAUSE_CANCEL && (failure->cause != CAUSE_CONFLICT || failure->is_false_sharing))
        return false;
    if (lock.address && address / sizeof(uint64_t) == lock.address / sizeof(uint64_t))
        return true;
    return touches->count > 0 && locks_find_confirmed(granule_of(address), byte_mask(address, 1));
}

Subscription sections_note_failure(Recorder *recorder, Failure *failure)
{
    SiteSections *sections = &recorder->site_counts->sections;
    Subscription lock = find_subscription(recorder);
    Usage *usage = lock.address || !sections->usage ? usage_of(recorder, lock) : sections->usage;

    failure->is_on_lock = is_on_lock_word(failure, &recorder->attempt.touches, lock);
    usage_add(usage,
              failure->is_on_lock                ? LOCK_WORD_FAILURES
              : failure->cause == CAUSE_CONFLICT ? LOCK_DATA_FAILURES
                                                 : LOCK_OTHER_FAILURES,
              1);
    usage_add(usage, LOCK_WASTED_INSTRUCTIONS, failure->instructions);
    /* After a conflict a transaction may have run on, along a path that no real state leads to. */
    if (failure->cause != CAUSE_CONFLICT && is_due(&sections->followed_failures))
        sightings_add(&recorder->attempt, NULL);
    if (failure->is_lasting && failure->cause != CAUSE_CANCEL)
        check_unlock(recorder, failure, lock);
    return lock;
}
