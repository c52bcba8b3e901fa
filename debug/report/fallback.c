/*
 * A lock shows itself as a word that the thread writes atomically after a failure, and writes again after it has worked
 * on the section's data. A plain store counts as a take only of a word that the site's transactions read and never
 * write.
 *
 * The same watch tells a retry from the next section. After a failure without RTRY a correct program takes its fallback
 * path, which does what the transaction could not: it takes the lock, or makes the same accesses or system call. A
 * thread that is back at the same TSTART with none of that done is retrying.
 */
#include "debug/report/fallback.h"

#include "debug/report/recorder_internal.h"
#include "debug/report/sightings.h"
#include "frontend/instrument/watching.h"
#include "runtime/runtime.h"

enum {
    MOST_STORES = 32,      /* More than any retry loop makes for its own bookkeeping. */
    EVENTS_TO_TAKE = 1024, /* From a failure to its lock, apart from looks at that lock. */
    EVENTS_TO_RELEASE = 1 << 20,
    /* Each of a thread's first fallbacks at a site is examined, and later one in so many. */
    CAREFUL_FALLBACKS = 256,
    EXAMINED_PERIOD = 64,
    SEARCHES = 256,
    QUICK_SEARCHES = 8,
};

static Watcher watcher;

static void update_watch(Recorder *recorder)
{
    recorder->cpu->is_watched = recorder->fallback.events_left > 0 || recorder->fallback.take_count > 0;
}

static ByteMask bytes_of(const Access *access)
{
    return byte_mask(access->address, trace_bytes(access->action));
}

static bool overlap(const Access *a, const Access *b)
{
    return granule_of(a->address) == granule_of(b->address) && bytes_of(a) & bytes_of(b);
}

static bool is_same_word(uint64_t a, uint64_t b)
{
    return a / sizeof(uint64_t) == b / sizeof(uint64_t);
}

/* ---- Retries ---- */

static void check_retry(Recorder *recorder, const Access *access)
{
    Fallback *fallback = &recorder->fallback;
    const Touches *touches = &recorder->attempt.touches;
    const Touch *touch = touches_find(touches, access->address);
    TraceKind kind = trace_kind(access->action);
    /* One that was cut short at random, or touched nothing, has not shown what its fallback would access. */
    bool is_blind = fallback->no_retry->first.cause == CAUSE_INJECTED || touches->count == 0;
    bool is_like_section =
        is_blind || (touch && (touch->read | touch->written) & (kind == TRACE_ATOMIC ? UINT64_MAX : bytes_of(access)));

    /* A retry loop may wait for the lock, and read constants. */
    if (kind == TRACE_READ ? is_like_section && !is_same_word(access->address, fallback->lock) &&
                                 !locks_may_be_at(access->address) && guest_memory_is_writable(access->address)
                           : is_like_section || ++fallback->stores > MOST_STORES)
        fallback->no_retry = NULL;
}

/* ---- Takes ---- */

static void drop(Fallback *fallback, Take *take)
{
    *take = fallback->takes[--fallback->take_count];
}

static bool is_lock(const Take *take)
{
    return take->is_read || locks_may_be_at(take->access.address);
}

static void count_fallback(Recorder *recorder, const Take *take)
{
    Usage *usage = sections_find_usage(recorder, take->site, take->access.address, &take->access);

    usage_add(usage, LOCK_FALLBACKS, 1);
    usage_add(usage, LOCK_HELD_INSTRUCTIONS, watched_instructions(&watcher, recorder->cpu) - take->instructions);
}

static void add_defect(Recorder *recorder, DefectKind kind, const Take *take, ByteMask bytes, const Access *other)
{
    Party party = party_of(&recorder->cache, recorder->attempt.thread, NO_STACK, other);
    sections_add_defect(recorder, kind, kind == DEFECT_NO_BARRIER ? NO_STACK : take->site, &take->access, bytes,
                        &party);
}

static bool is_only_read(StackId site, uint64_t address, ByteMask bytes)
{
    Sighting sighting = sighting_of_data(site, address);
    return sighting.read & bytes && !(sighting.written & bytes);
}

static void confirm(uint64_t address, ByteMask bytes)
{
    locks_confirm(address, bytes);
    watcher.filter[watch_filter_index(address)] = true;
}

/* Ends the fallback that the take belongs to, and forgets the other words that it has written. */
static void end_fallback(Fallback *fallback, uint32_t number)
{
    for (unsigned i = fallback->take_count; i-- > 0;)
        if (fallback->takes[i].fallback == number && !(fallback->takes[i].data.action && is_lock(&fallback->takes[i])))
            drop(fallback, &fallback->takes[i]);
    if (fallback->number == number)
        fallback->events_left = 0;
}

static bool has_other_lock(const Fallback *fallback, uint32_t number)
{
    for (const Take *other = fallback->takes; other < fallback->takes + fallback->take_count; other++)
        if (other->fallback == number && other->is_read)
            return true;
    return false;
}

static bool has_acquired(const Fallback *fallback)
{
    for (const Take *take = fallback->takes; take < fallback->takes + fallback->take_count; take++)
        if (take->fallback == fallback->number)
            return true;
    return false;
}

static void settle(Recorder *recorder, const Take *take, ByteMask bytes)
{
    uint64_t address = take->access.address;

    count_fallback(recorder, take);
    if (!take->is_read && !take->data.action && !locks_may_be_at(address))
        return;
    if (!locks_may_be_at(address))
        confirm(address, bytes);
    if (take->unordered.action && (take->is_read || !take->site))
        add_defect(recorder, DEFECT_NO_BARRIER, take, bytes, &take->unordered);
    if (take->site && !take->is_read && take->data.action)
        add_defect(recorder, DEFECT_NOT_READ, take, bytes, &take->data);
    end_fallback(&recorder->fallback, take->fallback);
}

/* The fallback has ended without taking a lock that its transactions read, so the suspect was its lock after all. */
static void settle_suspect(Recorder *recorder)
{
    Take *suspect = &recorder->fallback.suspect;

    if (suspect->site)
        settle(recorder, suspect, bytes_of(&suspect->access));
    suspect->site = NO_STACK;
}

static void release(Recorder *recorder, Take *held, const Access *access)
{
    Fallback *fallback = &recorder->fallback;
    Take take = *held;
    uint64_t address = take.access.address;
    ByteMask bytes = bytes_of(&take.access) | bytes_of(access);

    drop(fallback, held);
    take.is_read |= take.site && is_only_read(take.site, address, bytes);
    /* A word that transactions write is data, and one that the fallback takes beside its lock is not the elided one. */
    if ((!take.acquires && !take.is_read) || (take.site && !take.is_read && has_other_lock(fallback, take.fallback)) ||
        (!is_lock(&take) && sighting_of_data(take.site, address).written & bytes))
        return;
    if (take.site && !take.is_read && fallback->events_left && take.fallback == fallback->number) {
        if (!fallback->suspect.site || take.has_written_data > fallback->suspect.has_written_data ||
            (take.data.action && !fallback->suspect.has_written_data))
            fallback->suspect = take;
        fallback->events_left = EVENTS_TO_TAKE;
        return;
    }
    settle(recorder, &take, bytes);
}

static void give_up_on(Recorder *recorder, Take *take)
{
    if (is_lock(take) && take->has_gone_on)
        count_fallback(recorder, take);
    drop(&recorder->fallback, take);
}

static uint64_t value_at(const Access *access)
{
    uint64_t value = 0;

    guest_read(&value, access->address, MIN(trace_bytes(access->action), sizeof value));
    return value;
}

/* An atomic with both orderings, or neither, may be another try as well. That finds the lock as it was, or free. */
static bool is_release(const Take *take, const Access *access, unsigned flags)
{
    if (trace_kind(access->action) == TRACE_WRITE || (flags & (WATCH_ACQUIRES | WATCH_RELEASES)) == WATCH_RELEASES)
        return overlap(&take->access, access) ||
               (flags & WATCH_RELEASES && is_same_word(take->access.address, access->address));
    uint64_t value = value_at(access);
    return overlap(&take->access, access) && (flags & WATCH_RELEASES || !(flags & WATCH_ACQUIRES)) &&
           take->has_gone_on && value && value != take->old_value;
}

static void try_to_take(Recorder *recorder, Take *take, const Access *access, unsigned flags)
{
    const unsigned both = WATCH_ACQUIRES | WATCH_RELEASES;

    if (take->data.action) {
        take->is_taken_again = true;
        return;
    }
    take->access = *access;
    take->access.callers = recorder_callers_of_store(recorder);
    take->old_value = value_at(access);
    take->instructions = watched_instructions(&watcher, recorder->cpu);
    take->acquires |= flags & WATCH_ACQUIRES;
    take->is_ordered = (flags & (both | WATCH_EXCLUSIVE)) == both;
    take->has_gone_on = false;
}

static void add_take(Recorder *recorder, const Access *access, unsigned flags)
{
    Fallback *fallback = &recorder->fallback;
    bool is_atomic = trace_kind(access->action) == TRACE_ATOMIC, follows_failure = fallback->events_left > 0;
    bool is_examined = follows_failure && fallback->is_examined;
    bool is_read =
        follows_failure && (is_same_word(access->address, fallback->lock) ||
                            (is_examined && is_only_read(fallback->site, access->address, bytes_of(access))));
    bool may_acquire = (flags & (WATCH_ACQUIRES | WATCH_RELEASES)) != WATCH_RELEASES;

    if (fallback->take_count == MOST_TAKES ||
        !(is_atomic ? may_acquire && (follows_failure || locks_may_be_at(access->address))
                    : is_read && !has_acquired(fallback)))
        return;
    Take *take = &fallback->takes[fallback->take_count++];
    *take = (Take){ .site = follows_failure ? fallback->site : NO_STACK,
                    .fallback = follows_failure ? fallback->number : ++fallback->number,
                    .searches_left = is_examined ? SEARCHES : QUICK_SEARCHES,
                    .is_read = is_read };
    fallback->events_held = 0;
    if (is_read && is_atomic)
        fallback->suspect.site = NO_STACK;
    try_to_take(recorder, take, access, flags);
}

/* ---- The section's data ---- */

/* Whether a transaction that runs beside this access could conflict with it. */
static bool is_written_data(StackId site, const Access *access)
{
    return sighting_of_data(NO_STACK, access->address).written & bytes_of(access) ||
           (site && trace_kind(access->action) != TRACE_READ &&
            sighting_of_instruction(site, trace_address(access->action)).written);
}

static bool is_data_of(StackId site, const Access *access, bool is_written)
{
    Sighting sighting = sighting_of_data(site, access->address);

    return (is_written && (sighting.read | sighting.written) & bytes_of(access)) ||
           (site && sighting_of_instruction(site, trace_address(access->action)).read) ||
           (site && sighting_of_instruction(site, trace_address(access->action)).written);
}

static void note_other_access(Recorder *recorder, Take *take, const Access *access, unsigned flags)
{
    take->has_gone_on = true;
    if (take->searches_left == 0 ||
        (take->has_written_data && !take->is_taken_again && (take->is_ordered || take->unordered.action)))
        return;
    take->searches_left--;
    bool is_written = is_written_data(take->site, access);
    if (is_written && !take->is_ordered && !(flags & WATCH_RELEASES))
        take->unordered = *access;
    if (!is_data_of(take->site, access, is_written))
        return;
    /* The thread has got the lock a second time, so it had released it after all. */
    if (take->is_taken_again) {
        give_up_on(recorder, take);
    } else if (!take->data.action || (is_written && !take->has_written_data)) {
        take->data = *access;
        take->has_written_data = is_written;
    }
}

static void order_takes(Fallback *fallback)
{
    for (Take *take = fallback->takes; take < fallback->takes + fallback->take_count; take++)
        take->is_ordered = take->acquires = true;
}

/* Returns whether the access is to one of the words that are being followed. */
static bool show_to_takes(Recorder *recorder, const Access *access, unsigned flags)
{
    Fallback *fallback = &recorder->fallback;
    TraceKind kind = trace_kind(access->action);

    for (Take *take = fallback->takes; take < fallback->takes + fallback->take_count; take++) {
        if (kind != TRACE_READ && is_release(take, access, flags))
            release(recorder, take, access);
        else if (kind == TRACE_ATOMIC && overlap(&take->access, access))
            try_to_take(recorder, take, access, flags);
        else if (kind != TRACE_READ || !is_same_word(take->access.address, access->address))
            continue;
        return true;
    }
    for (unsigned i = fallback->take_count; i-- > 0;)
        note_other_access(recorder, &fallback->takes[i], access, flags);
    return false;
}

static void follow_failure(Recorder *recorder, const Access *access)
{
    Fallback *fallback = &recorder->fallback;

    if (fallback->no_retry)
        check_retry(recorder, access);
    if (is_same_word(access->address, fallback->lock)) {
        fallback->found_lock_held = false;
        return;
    }
    fallback->events_left--;
    /* A fallback that works on the data without a lock has none, and a lock that comes later is another's. */
    if (fallback->is_examined && !fallback->lock && !has_acquired(fallback) &&
        is_written_data(fallback->site, access) && is_data_of(fallback->site, access, true))
        fallback->events_left = 0;
}

static void on_access(CpuState *cpu, uint64_t address, TraceAction action, uint32_t flags)
{
    Recorder *recorder = recorder_of(cpu);
    Fallback *fallback = &recorder->fallback;
    Access access = { action, trace_address(address), NO_STACK };
    const unsigned both = WATCH_ACQUIRES | WATCH_RELEASES;
    TraceKind kind = trace_kind(action);

    if (!cpu->is_watched || (!flags && kind != TRACE_ATOMIC && is_thread_private(access.address, 0, cpu->tpidr)))
        return;
    if (flags & WATCH_EXCLUSIVE && kind == TRACE_READ) {
        fallback->exclusive_acquires = flags & WATCH_ACQUIRES;
        fallback->found_lock_held = false;
        fallback->no_retry = NULL;
        return;
    }
    if (flags & WATCH_EXCLUSIVE && fallback->exclusive_acquires)
        flags |= WATCH_ACQUIRES;
    if (fallback->events_left)
        follow_failure(recorder, &access);
    if (!show_to_takes(recorder, &access, flags)) {
        if (kind == TRACE_ATOMIC && (flags & (both | WATCH_EXCLUSIVE)) == both)
            order_takes(fallback);
        if (kind != TRACE_READ)
            add_take(recorder, &access, flags);
        if (++fallback->events_held == EVENTS_TO_RELEASE)
            for (unsigned i = fallback->take_count; i-- > 0;)
                if (!fallback->takes[i].is_taken_again)
                    give_up_on(recorder, &fallback->takes[i]);
    }
    update_watch(recorder);
}

static void on_barrier(CpuState *cpu)
{
    order_takes(&recorder_of(cpu)->fallback);
}

IR_LEAN static uint32_t starts_watch(CpuState *cpu, uint64_t address)
{
    return cpu->is_watched = locks_may_be_at(untagged(address));
}

void fallback_start(void)
{
    static const IrHelper accessing = IR_HELPER(on_access, 0, IR_VOID, IR_I64, IR_I64, IR_I32);
    static const IrHelper fencing = IR_HELPER(on_barrier, 0, IR_VOID, IR_VOID);
    static const IrHelper starting = IR_HELPER(starts_watch, IR_HELPER_LEAN, IR_I32, IR_I64);

    watcher.accessing = &accessing;
    watcher.fencing = &fencing;
    watcher.starts_watch = &starting;
    watcher_init(&watcher);
    runtime_add_observer(&watcher.edges);
    runtime_add_observer(&watcher.events);
}

/* ---- The thread's course ---- */

void fallback_note_failure(Recorder *recorder, const Failure *failure, Culprit *culprit, Subscription lock)
{
    Fallback *fallback = &recorder->fallback;
    SiteSections *sections = &recorder->site_counts->sections;
    bool found_lock_held = failure->cause == CAUSE_CANCEL && failure->is_on_lock && lock.touch;

    if (found_lock_held && fallback->is_hasty)
        sections_add_defect(recorder, DEFECT_HASTY_RETRY, recorder->attempt.site, &lock.touch->first_read, 0,
                            &failure->culprit);
    for (Take *take = fallback->takes; take < fallback->takes + fallback->take_count; take++)
        take->is_taken_again |= found_lock_held && take->data.action && take->access.address == lock.address;

    fallback->events_left = EVENTS_TO_TAKE;
    fallback->number++;
    fallback->site = recorder->attempt.site;
    fallback->lock = lock.address || !sections->usage ? lock.address : sections->usage->address;
    fallback->is_examined = sections->fallbacks < CAREFUL_FALLBACKS || fallback->number % EXAMINED_PERIOD == 0;
    fallback->found_lock_held = found_lock_held;
    fallback->stores = 0;
    /* A program that cancels for a busy lock knows better than the bit when to try again. */
    bool forbids_retry = !(failure->status & HTM_RTRY) && (failure->is_lasting || failure->cause == CAUSE_INJECTED);
    fallback->no_retry = forbids_retry ? culprit : NULL;
    sections->fallbacks += !(failure->status & HTM_RTRY) || found_lock_held;
    update_watch(recorder);
}

void fallback_note_start(Recorder *recorder, bool is_same_site)
{
    Fallback *fallback = &recorder->fallback;
    bool is_retry = fallback->events_left && is_same_site;

    if (is_retry && fallback->no_retry)
        tally_add_retry(fallback->no_retry);
    settle_suspect(recorder);
    fallback->is_hasty = is_retry && fallback->found_lock_held;
    fallback->events_left = 0;
    /* A lock stays held around a section that is nested in its own. */
    for (unsigned i = fallback->take_count; i-- > 0;)
        if (!is_lock(&fallback->takes[i]) || !fallback->takes[i].has_gone_on)
            drop(fallback, &fallback->takes[i]);
    update_watch(recorder);
}

/* A commit is a full barrier, and shows that its own lock is free. */
void fallback_note_commit(Recorder *recorder, Subscription lock)
{
    Fallback *fallback = &recorder->fallback;

    order_takes(fallback);
    for (unsigned i = fallback->take_count; i-- > 0;)
        if (fallback->takes[i].access.address == lock.address)
            give_up_on(recorder, &fallback->takes[i]);
    update_watch(recorder);
}

void fallback_note_syscall(Recorder *recorder, uint64_t pc)
{
    Fallback *fallback = &recorder->fallback;
    const Failure *failure = fallback->events_left && fallback->no_retry ? &fallback->no_retry->first : NULL;

    if (failure &&
        (failure->cause == CAUSE_INJECTED || stack_nodes[failure->culprit.stack].location.address == pc ||
         (failure->cause == CAUSE_SYSTEM_CALL && failure->syscall == cpu_x(recorder->cpu)[CPU_SYSCALL_NUMBER])))
        fallback->no_retry = NULL;
    fallback->found_lock_held = false;
    for (Take *take = fallback->takes; take < fallback->takes + fallback->take_count; take++)
        take->is_ordered = true;
}

void fallback_finish(Recorder *recorder, bool has_ended)
{
    Fallback *fallback = &recorder->fallback;

    settle_suspect(recorder);
    for (const Take *take = fallback->takes; take < fallback->takes + fallback->take_count; take++) {
        /* A plain store that was never undone is more likely one to data. */
        bool is_sure = trace_kind(take->access.action) == TRACE_ATOMIC || locks_may_be_at(take->access.address);
        if (!is_lock(take) || !is_sure || !take->has_gone_on || (!take->data.action && !take->is_ordered))
            continue;
        count_fallback(recorder, take);
        if (take->data.action && (take->is_taken_again || (has_ended && value_at(&take->access) != take->old_value)))
            add_defect(recorder, DEFECT_STILL_HELD, take, bytes_of(&take->access), &take->data);
    }
    *fallback = (Fallback){ 0 };
    update_watch(recorder);
}
