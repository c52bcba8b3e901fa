/* What the recorder keeps for one thread. */
#pragma once

#include "debug/report/fallback.h"
#include "frontend/instrument/tracing.h"

enum {
    MOST_USUAL_WRITES = 16,
    PLAN_SLOTS = 64,
    /* A thread's first transactions at a site mark their pages at once, so that no writer there goes unseen. */
    CAREFUL_STARTS = 1024,
};

/* What a commit is about to do to one granule. */
typedef struct PlannedWrite {
    uint64_t granule;
    Access first;
    ByteMask bytes;
} PlannedWrite;

/* A granule that a plan has met. */
typedef struct PlanSlot {
    uint64_t granule, plan;
} PlanSlot;

struct Recorder {
    Attempt attempt;
    StackId stack; /* Of the attempt's TSTART. */
    unsigned site_index;
    SiteCounts *counts, *site_counts; /* MOST_SITES of them, or NULL before the first transaction; and the attempt's. */
    unsigned sites_used;
    bool has_overflowed; /* The touches hold the start of the trace. */
    bool has_plan;       /* The plan describes the commit to come. Otherwise the touches do. */
    PlannedWrite plan[MOST_USUAL_WRITES], *plan_end;
    uint64_t plan_count;

    struct TimelineBucket *bucket;
    uint64_t clock;
    unsigned clock_stride, commits_to_clock;

    Sections sections;
    Fallback fallback;
    uint64_t last_period; /* See overlap.h. */
    int64_t walk_credit;
    int tid;
    CpuState *cpu;
    bool has_failed;
    Failure last_failure;
    PlanSlot plan_slots[PLAN_SLOTS];
    StackCache cache;
    Timeline timeline;
};

extern Tracer recorder_tracer;

/* NULL until the CPU has done something worth recording. */
static inline Recorder *recorder_on(const CpuState *cpu)
{
    return trace_of(&recorder_tracer, cpu)->client;
}

Recorder *recorder_of(CpuState *cpu);
/* Of the access outside a transaction that the tracer has noted last. */
StackId recorder_callers_of_store(Recorder *recorder);

static inline StackRegisters registers_of(const IrRegisters *registers, uint64_t pc)
{
    return (StackRegisters){ pc, registers->integer[CPU_SP], &registers->integer[CPU_FP], &registers->integer[CPU_LR] };
}

/* The registers at the TSTART of the open transaction. */
static inline StackRegisters registers_at_start(const CpuState *cpu)
{
    const IrRegisters *saved = &cpu->transaction.checkpoint.registers;
    return registers_of(saved, saved->pc - sizeof(uint32_t));
}

/* Whether the transaction with this count of starts at its site is one whose sets are sampled. */
static inline bool is_sample(const SiteCounts *counts, uint64_t starts)
{
    return starts >= counts->next_sample;
}

/* ---- commit.c ---- */

void count_sizes(SiteCounts *counts, const Touches *touches);
/* Fills in the plan from the trace, and sets `has_plan`. Returns false unless the commit is a usual one. */
bool plan_usual_commit(Recorder *recorder);
/* Records a commit that has been prepared, by a plan or by the touches, while the locks of its writes are held. */
void record_commit(HtmThread *thread);
/* For Tracer.before_usual_commit. */
extern const IrHelper before_word_log_commit, before_in_place_commit;
