/*
 * The recorder's short cuts for a commit that teaches it nothing new: one that writes few granules, makes calls that
 * it has seen, and has no set that could be larger than any before.
 *
 * Built without vector registers, so that translated code can call it without saving its own.
 */
#include "debug/report/recorder_internal.h"
#include "htm/brief.h"
#include "htm/lines.h"

static HTM_INLINE bool plan_write(Recorder *recorder, PlannedWrite **end, const TraceEntry *entry, StackId callers)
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
static HTM_INLINE bool is_new(Recorder *recorder, uint64_t plan, uint64_t granule)
{
    Sighting *sighting =
        &recorder->sightings[granule * UINT64_C(0x9e3779b97f4a7c15) >> (64 - __builtin_ctz(SIGHTINGS))];
    uint64_t difference = (sighting->granule ^ granule) | (sighting->plan ^ plan);

    *sighting = (Sighting){ granule, plan };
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
static HTM_INLINE bool has_few_accesses(const Recorder *recorder, size_t reads, size_t writes)
{
    return reads <= recorder->site_counts->read_set.largest && writes <= recorder->site_counts->write_set.largest;
}

static HTM_INLINE bool plan(Recorder *recorder, const CpuTrace *trace, bool may_straddle)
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
    return has_few_accesses(recorder, reads, plan_end - recorder->plan) || has_no_larger_sets(recorder, trace);
}

bool plan_usual_commit(Recorder *recorder)
{
    return plan(recorder, &recorder->cpu->trace, true);
}

void note_planned_writes(HtmThread *thread)
{
    const Recorder *recorder = cpu_of(thread)->trace.client;

    for (const PlannedWrite *write = recorder->plan, *end = recorder->plan_end; write < end; write++)
        writes_note(write->granule, &write->first, write->bytes, recorder->attempt.thread, recorder->attempt.site);
}

/* Whether a brief transaction has the callers of the one before it, and nothing else is due. */
static HTM_INLINE bool is_like_the_last(const CpuState *cpu, const Recorder *recorder)
{
    StackRegisters registers = registers_of(&cpu->checkpoint, cpu->htm.brief.start);
    const StackStep *walk = stacks_find_latest(&recorder->cache, &registers);

    return HTM_LIKELY(walk) && HTM_LIKELY(walk->stack == recorder->stack) && HTM_LIKELY(!recorder->watch.culprit) &&
           HTM_LIKELY(recorder->commits_to_clock > 0) &&
           HTM_LIKELY(recorder->site_counts->starts + 1 < recorder->site_counts->next_sample);
}

static HTM_INLINE void count_commit(const CpuState *cpu, Recorder *recorder)
{
    SiteCounts *counts = recorder->site_counts;

    counts->starts++;
    counts->commits++;
    counts->committed_instructions += cpu->trace.instructions + 1;
    recorder->commits_to_clock--;
    recorder->bucket->commits++;
}

static uint64_t commit_usual_logged(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client;

    if (!is_like_the_last(cpu, recorder) || !plan(recorder, &cpu->trace, false) ||
        htm_commit_brief_observed(&cpu->htm, note_planned_writes) != HTM_VALID)
        return HTM_BUSY;
    count_commit(cpu, recorder);
    return HTM_VALID;
}

/* Then memory no longer shows the callers that it began with. */
static HTM_INLINE bool has_written_over_frames(const HtmBrief *brief, const StackCache *cache)
{
    for (const HtmUndo *undo = brief->undos; undo < brief->undos_end; undo++)
        if (HTM_UNLIKELY(undo->address - cache->latest.sp < cache->latest.depth))
            return true;
    return false;
}

static HTM_INLINE uint64_t finish_solo(CpuState *cpu, Recorder *recorder)
{
    count_commit(cpu, recorder);
    htm_commit_solo(&cpu->htm);
    return HTM_VALID;
}

/* Apart, so that the way through commit_usual_solo() makes no call and saves no register. */
__attribute__((noinline)) static uint64_t commit_solo_with_care(CpuState *cpu, Recorder *recorder)
{
    bool must_undo = has_written_over_frames(&cpu->htm.brief, &recorder->cache);

    if (must_undo)
        htm_undo_solo(&cpu->htm);
    bool is_alike = is_like_the_last(cpu, recorder);
    if (must_undo)
        htm_redo_solo(&cpu->htm);
    return is_alike && has_no_larger_sets(recorder, &cpu->trace) ? finish_solo(cpu, recorder) : HTM_BUSY;
}

static uint64_t commit_usual_solo(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client;
    const HtmBrief *brief = &cpu->htm.brief;
    size_t stores = brief->undos_end - brief->undos, loads = cpu->trace.end - cpu->trace.start - stores;

    if (HTM_UNLIKELY(!has_few_accesses(recorder, loads, stores) || has_written_over_frames(brief, &recorder->cache)))
        return commit_solo_with_care(cpu, recorder);
    return is_like_the_last(cpu, recorder) ? finish_solo(cpu, recorder) : HTM_BUSY;
}

const IrHelper usual_logged_commit = IR_HELPER(commit_usual_logged, IR_HELPER_LEAN, IR_I64, IR_VOID);
const IrHelper usual_solo_commit = IR_HELPER(commit_usual_solo, IR_HELPER_LEAN, IR_I64, IR_VOID);
