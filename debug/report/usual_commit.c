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

/* Each run of loads from one granule counts, so the read set may be smaller than it seems. */
static HTM_INLINE bool plan(Recorder *recorder, const CpuTrace *trace, bool may_straddle)
{
    const uint64_t granule_size = htm_granule_size();
    int64_t reads_left = recorder->site_counts->read_set.largest;
    uint64_t last_read = UINT64_MAX;
    StackId callers = recorder->attempt.callers;
    PlannedWrite *plan_end = recorder->plan;

    for (const TraceEntry *entry = trace->start, *end = trace->end; entry < end; entry++) {
        TraceKind kind = trace_kind(entry->action);
        uint64_t address = entry->address;

        if (may_straddle && kind < TRACE_CALL && (address ^ (address + trace_bytes(entry->action) - 1)) >= granule_size)
            return false;
        if (kind == TRACE_READ) {
            reads_left -= (address ^ last_read) >= granule_size;
            last_read = address;
        } else if (kind == TRACE_RETURN) {
            callers = stacks_return(callers, trace_address(address));
        } else if (kind == TRACE_CALL) {
            callers = stacks_recall_push(&recorder->cache, callers, trace_address(entry->action));
            if (!callers)
                return false;
        } else if (!plan_write(recorder, &plan_end, entry, callers)) {
            return false;
        }
    }
    recorder->plan_end = plan_end;
    return reads_left >= 0 && plan_end <= recorder->plan + recorder->site_counts->write_set.largest;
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

    return walk && walk->stack == recorder->stack && !recorder->watch.culprit && recorder->commits_to_clock > 0 &&
           !is_sample(recorder->site_counts->starts + 1);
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

uint64_t commit_usual_logged(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client;

    if (!is_like_the_last(cpu, recorder) || !plan(recorder, &cpu->trace, false) ||
        htm_commit_brief_observed(&cpu->htm, note_planned_writes) != HTM_VALID)
        return HTM_BUSY;
    count_commit(cpu, recorder);
    return HTM_VALID;
}

uint64_t commit_usual_solo(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client;
    const SiteCounts *counts = recorder->site_counts;
    size_t stores = cpu->htm.brief.undos_end - cpu->htm.brief.undos, loads = cpu->trace.end - cpu->trace.start - stores;

    /* It may have written over the frames that it began in. */
    htm_undo_solo(&cpu->htm);
    bool is_usual = is_like_the_last(cpu, recorder);
    htm_redo_solo(&cpu->htm);
    if (!is_usual ||
        ((loads > counts->read_set.largest || stores > counts->write_set.largest) && !plan_usual_commit(recorder)))
        return HTM_BUSY;
    count_commit(cpu, recorder);
    htm_commit_solo(&cpu->htm);
    return HTM_VALID;
}
