/*
 * A transaction that commits costs a look at its callers, one pass over its trace and a note of its writes, and shares
 * nothing else with other threads. The rest of the work waits until one fails.
 *
 * Invariant: a Recorder is used by its own thread, inside vcpu_run(), or else by anyone once that cannot run. So a fork
 * or a report, which stop every CPU, find no lock of this folder's held and no record half changed.
 * Tested by tests/report/test_processes.py.
 */
#include "debug/report/recorder.h"

#include "debug/disassemble.h"
#include "debug/report/explain.h"
#include "debug/report/quiet_lock.h"
#include "debug/report/recorder_internal.h"
#include "htm/brief.h"
#include "htm/process.h"
#include "runtime/guest_access.h"

#include <unistd.h>

enum {
    INSTRUCTION_SIZE = 4,
    /* A thread's first transactions at a site mark their pages at once, so that no writer there goes unseen. */
    CAREFUL_STARTS = 1024,
    /* The later ones are sampled for the mean sizes of their sets, at gaps of up to this share of those so far. */
    STARTS_PER_GAP = 16,
    LONGEST_GAP = 2048,
    LAST_THREAD_NUMBER = UINT16_MAX,
    LONGEST_CLOCK_STRIDE = 255, /* In commits. */
    CLOCK_PRECISION = 16,       /* In microseconds. */
    /* Stores from ever new call stacks must not make a thread crawl. It earns a walk with each so many. */
    STORES_PER_WALK = 1024,
    FIRST_WALKS = 1024,
};

static RecorderOptions settings;
static int64_t origin;
static atomic_bool has_transactions;
static QuietLock lock;
static GPtrArray *recorders;

/* htm_note_write() does not say whose system call it is, and comes when the CPU's stack may not be walked. */
static _Thread_local Write current_syscall;

static uint64_t now(void)
{
    return g_get_monotonic_time() - origin;
}

__attribute__((noinline)) static Recorder *add_recorder(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client = g_new0(Recorder, 1);
    recorder->cpu = cpu;
    recorder->tid = gettid();
    recorder->attempt.thread = MIN((cpu->htm.owner >> HTM_OWNER_SHIFT) - 1, LAST_THREAD_NUMBER);
    recorder->walk_credit = (int64_t)FIRST_WALKS * STORES_PER_WALK;
    quiet_lock(&lock);
    g_ptr_array_add(recorders, recorder);
    quiet_unlock(&lock);
    return recorder;
}

static inline Recorder *recorder_of(CpuState *cpu)
{
    return cpu->trace.client ? cpu->trace.client : add_recorder(cpu);
}

static void flush(Recorder *recorder)
{
    if (!recorder->counts)
        return;
    for (unsigned i = 0; i < recorder->sites_used; i++)
        if (recorder->counts[i].starts || recorder->counts[i].samples || recorder->counts[i].commits)
            tally_take_counts(i, &recorder->counts[i]);
    tally_take_timeline(recorder->attempt.thread, recorder->tid, &recorder->timeline);
    recorder->commits_to_clock = 0;
}

static void on_removed(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client;
    if (!recorder)
        return;
    flush(recorder);
    quiet_lock(&lock);
    g_ptr_array_remove_fast(recorders, recorder);
    quiet_unlock(&lock);
    stacks_free_cache(&recorder->cache);
    touches_free(&recorder->attempt.touches);
    g_aligned_free(recorder->attempt.trace);
    g_free(recorder->counts);
    g_free(recorder);
    cpu->trace = (CpuTrace){ 0 };
    cpu->htm.brief.kind = HTM_NOT_BRIEF;
}

/* ---- Transactions ---- */

static void log_and_free(char *text)
{
    settings.write_log(text, strlen(text));
    g_free(text);
}

__attribute__((noinline)) static void prepare_for_transactions(Recorder *recorder)
{
    recorder->counts = g_new0(SiteCounts, MOST_SITES);
    recorder->cpu->trace.start = recorder->attempt.trace = g_aligned_alloc(1, TRACE_BYTES, 2 * (size_t)TRACE_BYTES);
    has_transactions = true;
}

/* `start` is the address of the TSTART. */
static inline void begin_attempt(Recorder *recorder, uint64_t start)
{
    CpuState *cpu = recorder->cpu;
    Attempt *attempt = &recorder->attempt;
    StackRegisters registers = registers_of(&cpu->checkpoint, start);

    if (!recorder->counts)
        prepare_for_transactions(recorder);
    const StackStep *walk = stacks_find(&recorder->cache, &registers);
    if (!walk)
        walk = stacks_walk(&recorder->cache, &registers, true);
    if (recorder->watch.culprit)
        retry_note_start(&recorder->watch, cpu, walk->site == attempt->site);
    if (walk->site != attempt->site || !recorder->sites_used) {
        attempt->site = walk->site;
        recorder->site_index = tally_find_site(walk->site);
        recorder->site_counts = &recorder->counts[recorder->site_index];
        recorder->sites_used = MAX(recorder->sites_used, recorder->site_index + 1);
    }
    recorder->stack = walk->stack;
    attempt->start = registers.pc;
    attempt->callers = stack_nodes[walk->stack].callers;
    recorder->has_overflowed = false;
    cpu->trace.cause = cpu->trace.exit = cpu->trace.lost_registers = 0;
}

static bool on_start(HtmThread *thread)
{
    CpuState *cpu = cpu_of(thread);
    Recorder *recorder = recorder_of(cpu);

    begin_attempt(recorder, cpu->core.registers.pc - INSTRUCTION_SIZE);
    cpu->trace.end = cpu->trace.start;
    cpu->trace.instructions = cpu->trace.block = 0;
    if (settings.write_log)
        log_and_free(explain_start(&recorder->attempt));
    return ++recorder->site_counts->starts > CAREFUL_STARTS && !settings.wants_lines;
}

static void prepare_touches(Recorder *recorder)
{
    if (!recorder->has_overflowed)
        touches_reset(&recorder->attempt.touches, recorder->attempt.callers);
}

static void on_full_trace(CpuState *cpu)
{
    Recorder *recorder = cpu->trace.client;
    prepare_touches(recorder);
    touches_add(&recorder->attempt.touches, &recorder->cache, recorder->attempt.trace, cpu->trace.end);
    cpu->trace.end = recorder->attempt.trace;
    recorder->has_overflowed = true;
}

static void add_size(SetSizes *sizes, uint32_t granules, unsigned weight)
{
    sizes->largest = MAX(sizes->largest, granules);
    sizes->sum += (uint64_t)granules * weight;
}

static bool is_sample(const SiteCounts *counts)
{
    return counts->starts >= counts->next_sample;
}

/* Uneven, so that it does not keep in step with the program. */
static unsigned gap_after(uint64_t starts)
{
    return 1 +
           (starts < CAREFUL_STARTS ? 0 : (uint32_t)(starts * 0x9e3779b9) % MIN(starts / STARTS_PER_GAP, LONGEST_GAP));
}

/* Each sample stands for the gap that follows it. */
static void count_sizes(SiteCounts *counts, const Touches *touches)
{
    unsigned weight = is_sample(counts) ? gap_after(counts->starts) : 0;

    if (weight)
        counts->next_sample = counts->starts + weight;
    counts->samples += weight;
    add_size(&counts->read_set, touches->granules_read, weight);
    add_size(&counts->write_set, touches->granules_written, weight);
}

/* The clock costs as much as a transaction, so one that is among many in a row takes the time of the last. */
__attribute__((noinline)) static void read_clock(Recorder *recorder)
{
    uint64_t time = now();
    bool is_busy = time - recorder->clock < CLOCK_PRECISION;
    recorder->clock_stride = is_busy ? MIN(2 * recorder->clock_stride + 1, LONGEST_CLOCK_STRIDE) : 0;
    recorder->commits_to_clock = recorder->clock_stride;
    recorder->clock = time;
    recorder->bucket = timeline_bucket(&recorder->timeline, time);
}

__attribute__((noinline)) static void note_all_of_commit(Recorder *recorder, const CpuTrace *trace, bool has_locks)
{
    Attempt *attempt = &recorder->attempt;

    prepare_touches(recorder);
    touches_add(&attempt->touches, &recorder->cache, attempt->trace, trace->end);
    count_sizes(recorder->site_counts, &attempt->touches);
    for (const Touch *touch = attempt->touches.all; touch < attempt->touches.all + attempt->touches.count; touch++)
        if (touch->written && has_locks)
            writes_note(touch->granule, &touch->first_write, touch->written, attempt->thread, attempt->site);
    if (settings.write_log)
        log_and_free(explain_commit(attempt, trace->instructions));
}

static void on_commit(HtmThread *thread)
{
    CpuTrace *trace = &cpu_of(thread)->trace;
    Recorder *recorder = trace->client;
    SiteCounts *counts = recorder->site_counts;

    counts->starts += thread->brief.start != 0;
    trace->instructions += ((uint32_t)recorder->cpu->core.registers.pc - trace->block) / INSTRUCTION_SIZE;
    /* Nobody was there to conflict with a solo transaction. */
    bool has_locks = !thread->brief.start || thread->brief.kind != HTM_BRIEF_SOLO;
    if (recorder->has_overflowed || settings.write_log || is_sample(counts) || !plan_usual_commit(recorder))
        note_all_of_commit(recorder, trace, has_locks);
    else if (has_locks)
        note_planned_writes(thread);
    counts->commits++;
    counts->committed_instructions += trace->instructions;
    if (recorder->commits_to_clock-- == 0)
        read_clock(recorder);
    recorder->bucket->commits++;
}

/* Its start is counted only with its end, since it may yet be dropped and run again. */
static uint64_t commit_brief(CpuState *cpu)
{
    HtmThread *thread = &cpu->htm;

    htm_undo_solo(thread);
    begin_attempt(cpu->trace.client, thread->brief.start);
    htm_redo_solo(thread);
    if (thread->brief.kind != HTM_BRIEF_SOLO)
        return htm_commit_brief_observed(thread, on_commit);
    on_commit(thread);
    htm_commit_solo(thread);
    return HTM_VALID;
}

static void on_failure(HtmThread *thread, HtmStatus status)
{
    CpuState *cpu = cpu_of(thread);
    Recorder *recorder = cpu->trace.client;
    Failure *failure = &recorder->last_failure;
    SiteCounts *counts = recorder->site_counts;
    unsigned mxcsr = _mm_getcsr();

    counts->starts += thread->brief.start != 0;
    prepare_touches(recorder);
    failure_diagnose(failure, cpu, status, &recorder->attempt, &recorder->cache);
    recorder->has_failed = true;
    /* After a conflict a transaction may have run on, along a path that no real state leads to. */
    if (failure->cause != CAUSE_CONFLICT || counts->samples == 0)
        count_sizes(counts, &recorder->attempt.touches);
    retry_note_failure(&recorder->watch, cpu, failure, tally_add_failure(recorder->site_index, failure));
    read_clock(recorder);
    recorder->bucket->failures++;
    if (settings.write_log)
        log_and_free(explain_failure(failure));
    _mm_setcsr(mxcsr);
}

/* ---- Outside transactions ---- */

static StackId find_callers(Recorder *recorder, const StackRegisters *registers)
{
    const StackStep *walk = stacks_find(&recorder->cache, registers);
    if (!walk && recorder->walk_credit >= STORES_PER_WALK) {
        recorder->walk_credit -= STORES_PER_WALK;
        walk = stacks_walk(&recorder->cache, registers, false);
    }
    recorder->walk_credit++;
    return walk ? stack_nodes[walk->stack].callers : NO_STACK;
}

static Write describe_store(CpuState *cpu, uint64_t address)
{
    Recorder *recorder = recorder_of(cpu);
    TraceAction action = cpu->trace.store.action;
    StackRegisters registers = { trace_address(action), cpu->trace.store.sp, &cpu->trace.store.fp,
                                 &cpu->trace.store.lr };
    return (Write){ .access = { action, address, registers.sp ? find_callers(recorder, &registers) : NO_STACK },
                    .thread = recorder->attempt.thread };
}

static void on_write(HtmThread *thread, uint64_t address, unsigned size)
{
    if (!has_transactions)
        return;
    Write write = thread ? describe_store(cpu_of(thread), address) : current_syscall;
    write.access.address = address;
    for (uint64_t end = address + size; write.thread && address < end;
         address = granule_of(address) + htm_granule_size()) {
        writes_note(granule_of(address), &write.access, byte_mask(address, end - address), write.thread, NO_STACK);
    }
}

static void on_watched_store(CpuState *cpu, uint64_t address, TraceAction action)
{
    Recorder *recorder = cpu->trace.client;
    retry_note_store(&recorder->watch, cpu, &recorder->attempt, trace_address(address), action);
}

static void on_syscall(CpuState *cpu)
{
    Recorder *recorder = recorder_of(cpu);
    StackRegisters registers = registers_of(&cpu->core.registers, cpu->core.registers.pc - INSTRUCTION_SIZE);
    StackId callers = has_transactions && !htm_is_alone() ? find_callers(recorder, &registers) : NO_STACK;

    retry_note_syscall(&recorder->watch, cpu, registers.pc);
    current_syscall = (Write){ .access = { trace_action(TRACE_WRITE, 0, registers.pc), 0, callers },
                               .thread = recorder->attempt.thread };
}

static void on_undefined(CpuState *cpu)
{
    StackRegisters registers = registers_of(&cpu->core.registers, cpu->core.registers.pc);
    uint32_t word;
    if (!guest_read(&word, registers.pc, sizeof word) || !word_is_tcommit(word))
        return;
    Recorder *recorder = recorder_of(cpu);
    StackId stack = stacks_push(&recorder->cache, find_callers(recorder, &registers), registers.pc);
    Party party = party_at(recorder->attempt.thread, recorder->attempt.site, stack);
    tally_add_stray_commit(&party);
}

static void on_stop(CpuState *cpu, unsigned reason)
{
    if (reason == CPU_EXIT_SYSCALL)
        on_syscall(cpu);
    else if (reason == CPU_EXIT_UNDEFINED)
        on_undefined(cpu);
}

/* ---- The process ---- */

void recorder_start(const RecorderOptions *options)
{
    static HtmObserver observer = { on_start, on_commit, on_failure, on_write, .allows_brief = true };
    static CpuTracer tracer;

    settings.wants_lines |= options->wants_lines;
    if (options->write_log)
        settings.write_log = options->write_log;
    observer.allows_brief = !settings.wants_lines && !settings.write_log;
    if (recorders)
        return;
    recorders = g_ptr_array_new();
    origin = g_get_monotonic_time();
    stacks_init();
    writes_init();
    tally_reset();
    htm_process.observer = &observer;
    tracer = (CpuTracer){
        .full = on_full_trace,
        .commit_usual = { [HTM_BRIEF_LOGGED] = &usual_logged_commit, [HTM_BRIEF_SOLO] = &usual_solo_commit },
        .commit_brief = commit_brief,
        .storing = on_watched_store,
        .stopped = on_stop,
        .removed = on_removed,
        .write_records = write_entries,
        .write_record_count = WRITE_ENTRIES,
        .write_record_size = sizeof *write_entries
    };
    cpu_tracer = &tracer;
}

void recorder_after_fork(void)
{
    while (recorders->len > 0)
        on_removed(((Recorder *)recorders->pdata[0])->cpu);
    origin = g_get_monotonic_time();
    tally_reset();
}

uint64_t recorder_flush(void)
{
    for (unsigned i = 0; i < recorders->len; i++)
        flush(recorders->pdata[i]);
    return now();
}

const Failure *recorder_last_failure(const CpuState *cpu)
{
    const Recorder *recorder = cpu->trace.client;
    return recorder && recorder->has_failed ? &recorder->last_failure : NULL;
}
