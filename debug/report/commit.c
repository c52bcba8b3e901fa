/*
 * How the recorder follows a commit. A usual one teaches it nothing new: it writes few granules, makes calls that the
 * recorder has seen, and has no set that could be larger than any before. For that a small plan is enough.
 *
 * Built without vector registers, so that translated code can call it without saving its own.
 */
#include "debug/report/recorder_internal.h"
#include "htm/transaction/in_place.h"
#include "htm/transaction/transaction.h"

enum {
    /* After the careful starts, sets are sampled for their mean sizes, at gaps of up to this share of those so far. */
    STARTS_PER_GAP = 16,
    LONGEST_GAP = 2048,
};

/* ---- Sizes of sets ---- */

static void add_size(SetSizes *sizes, uint32_t granules, unsigned weight)
{
    sizes->largest = MAX(sizes->largest, granules);
    sizes->sum += (uint64_t)granules * weight;
}

/* Uneven, so that it does not keep in step with the program. */
static unsigned gap_after(uint64_t starts)
{
    return 1 +
           (starts < CAREFUL_STARTS ? 0 : (uint32_t)(starts * 0x9e3779b9) % MIN(starts / STARTS_PER_GAP, LONGEST_GAP));
}

/* Each sample stands for the gap that follows it. A site with several locks has no gaps, so that each gets its due. */
void count_sizes(SiteCounts *counts, const Touches *touches)
{
    unsigned weight =
        is_sample(counts, counts->starts) ? counts->sections.has_several_locks ? 1 : gap_after(counts->starts) : 0;

    if (weight)
        counts->next_sample = counts->starts + weight;
    counts->samples += weight;
    add_size(&counts->read_set, touches->granules_read, weight);
    add_size(&counts->write_set, touches->granules_written, weight);
}

/* ---- Plans ---- */

static ALWAYS_INLINE bool plan_write(Recorder *recorder, PlannedWrite **end, const TraceEntry *entry, StackId callers)
{
    uint64_t address = trace_address(entry->address), granule = granule_of(address);
    PlannedWrite *write = recorder->plan;

    while (write < *end && write->granule != granule)
        write++;
    if (write == recorder->plan + MOST_USUAL_WRITES)
        return false;
    if (write == *end)
        *(*end)++ = (PlannedWrite){ granule, { entry->action, address, callers }, 0 };
    write->bytes |= byte_mask(address, trace_bytes(entry->action));
    return true;
}

/* A granule may be forgotten, so a set may be smaller than it seems. */
static ALWAYS_INLINE bool is_new(Recorder *recorder, uint64_t plan, uint64_t granule)
{
    PlanSlot *slot = &recorder->plan_slots[granule * UINT64_C(0x9e3779b97f4a7c15) >> (64 - __builtin_ctz(PLAN_SLOTS))];
    uint64_t difference = (slot->granule ^ granule) | (slot->plan ^ plan);

    *slot = (PlanSlot){ granule, plan };
    return difference;
}

__attribute__((noinline)) static bool has_no_larger_sets(Recorder *recorder, const CpuTrace *trace)
{
    const uint64_t plan = ++recorder->plan_count, mask = -htm_granule_size();
    int64_t reads_left = recorder->site_counts->read_set.largest,
            writes_left = recorder->site_counts->write_set.largest;

    for (const TraceEntry *entry = trace->start, *end = trace->end; entry < end; entry++) {
        uint64_t granule = entry->address & mask;
        if (trace_kind(entry->action) == TRACE_READ) {
            reads_left -= is_new(recorder, plan, granule);
        } else if (trace_kind(entry->action) < TRACE_CALL) {
            is_new(recorder, plan, granule);
            /* With its low bit set, a granule stands for a write to it. */
            writes_left -= is_new(recorder, plan, granule | 1);
        }
    }
    return (reads_left | writes_left) >= 0;
}

/* Most often a count of the accesses is enough to tell. */
static ALWAYS_INLINE bool has_few_accesses(const Recorder *recorder, size_t reads, size_t writes)
{
    return reads <= recorder->site_counts->read_set.largest && writes <= recorder->site_counts->write_set.largest;
}

static ALWAYS_INLINE bool plan(Recorder *recorder, const CpuTrace *trace, bool may_straddle)
{
    StackId callers = recorder->attempt.callers;
    PlannedWrite *plan_end = recorder->plan;
    size_t reads = 0;

    for (const TraceEntry *entry = trace->start, *end = trace->end; entry < end; entry++) {
        TraceKind kind = trace_kind(entry->action);

        if (may_straddle && kind < TRACE_CALL &&
            granule_of(entry->address + trace_bytes(entry->action) - 1) > entry->address)
            return false;
        if (kind == TRACE_READ) {
            reads++;
        } else if (kind == TRACE_RETURN) {
            callers = stacks_return(callers, trace_address(entry->address));
        } else if (kind == TRACE_CALL) {
            callers = stacks_recall_push(&recorder->cache, callers, trace_address(entry->action));
            if (!callers)
                return false;
        } else if (!plan_write(recorder, &plan_end, entry, callers)) {
            return false;
        }
    }
    recorder->plan_end = plan_end;
    return recorder->has_plan =
               has_few_accesses(recorder, reads, plan_end - recorder->plan) || has_no_larger_sets(recorder, trace);
}

bool plan_usual_commit(Recorder *recorder)
{
    return plan(recorder, recorder->attempt.trace, true);
}

/* ---- Commits ---- */

/* A short transaction's start is counted only with its end, since it may yet be abandoned and run again. */
static ALWAYS_INLINE void count_commit(Recorder *recorder, bool is_short)
{
    SiteCounts *counts = recorder->site_counts;

    counts->starts += is_short;
    counts->commits++;
    counts->committed_instructions += recorder->attempt.trace->instructions + is_short;
    recorder->commits_to_clock--;
    recorder->bucket->commits++;
}

NEVER_INLINE static void record_touches(Recorder *recorder, bool has_locks)
{
    const Attempt *attempt = &recorder->attempt;

    count_sizes(recorder->site_counts, &attempt->touches);
    for (const Touch *touch = attempt->touches.all; touch < attempt->touches.all + attempt->touches.count; touch++)
        if (touch->written && has_locks)
            writes_note(touch->granule, &touch->first_write, touch->written, attempt->thread, attempt->site);
}

void record_commit(HtmThread *thread)
{
    Recorder *recorder = recorder_on(cpu_of_thread(thread));
    bool has_locks = thread->engine != HTM_IN_PLACE; /* Nobody is there to conflict with that engine. */

    count_commit(recorder, htm_is_short(thread->engine));
    if (UNLIKELY(!recorder->has_plan))
        record_touches(recorder, has_locks);
    else if (has_locks)
        for (const PlannedWrite *write = recorder->plan, *end = recorder->plan_end; write < end; write++)
            writes_note(write->granule, &write->first, write->bytes, recorder->attempt.thread, recorder->attempt.site);
}

/* Whether a short transaction has the callers of the one before it, and neither a sample nor the clock is due. */
static ALWAYS_INLINE bool is_like_the_last(const CpuState *cpu, const Recorder *recorder)
{
    StackRegisters registers = registers_at_start(cpu);
    const StackStep *walk = stacks_find_latest(&recorder->cache, &registers);

    return LIKELY(walk) && LIKELY(walk->stack == recorder->stack) && LIKELY(recorder->commits_to_clock > 0) &&
           LIKELY(!is_sample(recorder->site_counts, recorder->site_counts->starts + 1));
}

static uint64_t plan_word_log_commit(CpuState *cpu)
{
    const CpuTrace *trace = trace_of(&recorder_tracer, cpu);
    Recorder *recorder = trace->client;

    return !is_like_the_last(cpu, recorder) || !plan(recorder, trace, false);
}

/* If so, memory no longer shows the callers that the transaction began with. */
static ALWAYS_INLINE bool has_written_over_frames(const CpuState *cpu, const Recorder *recorder)
{
    return htm_has_stored_in_place(&cpu->htm, recorder->cache.latest.sp, recorder->cache.latest.depth);
}

static bool has_last_callers(HtmThread *thread)
{
    return is_like_the_last(cpu_of_thread(thread), recorder_on(cpu_of_thread(thread)));
}

/* Apart, so that the usual way through count_in_place_commit() makes no call and saves no register. */
NEVER_INLINE static uint64_t count_with_care(CpuState *cpu, Recorder *recorder)
{
    bool is_alike = has_written_over_frames(cpu, recorder) ? htm_look_before_stores(&cpu->htm, has_last_callers)
                                                           : has_last_callers(&cpu->htm);

    if (!is_alike || !has_no_larger_sets(recorder, recorder->attempt.trace))
        return true;
    count_commit(recorder, true);
    return false;
}

/* An in-place commit cannot fail, so it is counted beforehand. */
static uint64_t count_in_place_commit(CpuState *cpu)
{
    const CpuTrace *trace = trace_of(&recorder_tracer, cpu);
    Recorder *recorder = trace->client;
    size_t stores = cpu->htm.shorts.undos_end - cpu->htm.shorts.undos, loads = trace->end - trace->start - stores;

    if (UNLIKELY(!has_few_accesses(recorder, loads, stores) || has_written_over_frames(cpu, recorder)))
        return count_with_care(cpu, recorder);
    if (UNLIKELY(!is_like_the_last(cpu, recorder)))
        return true;
    count_commit(recorder, true);
    return false;
}

const IrHelper before_word_log_commit = IR_HELPER(plan_word_log_commit, IR_HELPER_LEAN, IR_I64, IR_VOID);
const IrHelper before_in_place_commit = IR_HELPER(count_in_place_commit, IR_HELPER_LEAN, IR_I64, IR_VOID);
