/* What the recorder keeps for one thread. */
#pragma once

#include "debug/report/retry.h"

enum {
    MOST_USUAL_WRITES = 16,
    SIGHTINGS = 64,
};

/* What a commit is about to do to one granule. */
typedef struct PlannedWrite {
    uint64_t granule;
    Access first;
    ByteMask bytes;
} PlannedWrite;

/* A granule that a plan has met. */
typedef struct Sighting {
    uint64_t granule, plan;
} Sighting;

typedef struct Recorder {
    Attempt attempt;
    StackId stack; /* Of the attempt's TSTART. */
    unsigned site_index;
    SiteCounts *counts, *site_counts; /* MOST_SITES of them, or NULL before the first transaction; and the attempt's. */
    unsigned sites_used;
    bool has_overflowed; /* The touches hold the start of the trace. */
    PlannedWrite plan[MOST_USUAL_WRITES], *plan_end;
    uint64_t plan_count;

    struct TimelineBucket *bucket;
    uint64_t clock;
    unsigned clock_stride, commits_to_clock;

    RetryWatch watch;
    int64_t walk_credit;
    int tid;
    CpuState *cpu;
    bool has_failed;
    Failure last_failure;
    Sighting sightings[SIGHTINGS];
    StackCache cache;
    Timeline timeline;
} Recorder;

static inline CpuState *cpu_of(HtmThread *thread)
{
    return (CpuState *)((char *)thread - offsetof(CpuState, htm));
}

static inline StackRegisters registers_of(const IrRegisters *registers, uint64_t pc)
{
    return (StackRegisters){ pc, registers->integer[CPU_SP], &registers->integer[CPU_FP], &registers->integer[CPU_LR] };
}

/* ---- usual_commit.c ---- */

/* Fills in the plan from the trace. Returns false unless the commit is a usual one. */
bool plan_usual_commit(Recorder *recorder);
/* With their locks held. */
void note_planned_writes(HtmThread *thread);
/* For the CpuTracer. */
extern const IrHelper usual_logged_commit, usual_solo_commit;
