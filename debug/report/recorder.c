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
#include "debug/report/overlap.h"
#include "debug/report/quiet_lock.h"
#include "debug/report/recorder_internal.h"
#include "debug/report/sightings.h"
#include "htm/process.h"
#include "htm/transaction/in_place.h"
#include "htm/transaction/transaction.h"
#include "runtime/memory/guest_access.h"
#include "syscalls/tool.h"

#include <unistd.h>

enum {
    INSTRUCTION_SIZE = 4,
    LAST_THREAD_NUMBER = UINT16_MAX,
    LONGEST_CLOCK_STRIDE = 255, /* In commits. */
    CLOCK_PRECISION = 16,       /* In microseconds. */
    /* Stores from ever new call stacks must not make a thread crawl. It earns a walk with each so many. */
    STORES_PER_WALK = 1024,
    FIRST_WALKS = 1024,
};

Tracer recorder_tracer;

static RecorderOptions settings;
static int64_t origin;
static atomic_bool has_transactions;
static QuietLock lock;
static GPtrArray *recorders;

/* htm_note_write() does not say whose system call it is, and comes when the CPU's stack may not be walked. */
static _Thread_local Write current_syscall;

/* In microseconds. Under --cores it is the modelled machine's. */
static int64_t read_time(void)
{
    const Scheduler *scheduler = runtime_scheduler();
    return scheduler && scheduler->options.cores ? (int64_t)(scheduler->now / 1000) : g_get_monotonic_time();
}

static uint64_t now(void)
{
    return MAX(read_time() - origin, 0);
}

__attribute__((noinline)) static Recorder *add_recorder(CpuState *cpu)
{
    Recorder *recorder = g_new0(Recorder, 1);
    recorder->attempt.trace = trace_of(&recorder_tracer, cpu);
    recorder->attempt.trace->client = recorder;
    recorder->cpu = cpu;
    recorder->tid = vcpu_thread_of(cpu);
    recorder->attempt.thread = MIN((cpu->htm.owner >> HTM_OWNER_SHIFT) - 1, LAST_THREAD_NUMBER);
    recorder->walk_credit = (int64_t)FIRST_WALKS * STORES_PER_WALK;
    quiet_lock(&lock);
    g_ptr_array_add(recorders, recorder);
    quiet_unlock(&lock);
    return recorder;
}

Recorder *recorder_of(CpuState *cpu)
{
    return recorder_on(cpu) ? recorder_on(cpu) : add_recorder(cpu);
}

static void flush(Recorder *recorder, bool has_ended)
{
    fallback_finish(recorder, has_ended);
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
    Recorder *recorder = recorder_on(cpu);
    if (!recorder)
        return;
    flush(recorder, true);
    overlap_note_thread(recorder->counts ? -1 : 0);
    quiet_lock(&lock);
    g_ptr_array_remove_fast(recorders, recorder);
    quiet_unlock(&lock);
    stacks_free_cache(&recorder->cache);
    touches_free(&recorder->attempt.touches);
    g_aligned_free(recorder->attempt.trace->start);
    *recorder->attempt.trace = (CpuTrace){ 0 };
    g_free(recorder->counts);
    g_free(recorder);
    /* The survivor of a fork needs a buffered start, to get a new trace. */
    htm_back_off_from_short(&cpu->htm, false);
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
    recorder->attempt.trace->start = g_aligned_alloc(1, TRACE_BYTES, 2 * (size_t)TRACE_BYTES);
    has_transactions = true;
    overlap_note_thread(1);
}

/* Finds the site and the callers of the open transaction. Doing so twice is harmless. */
static inline void begin_attempt(Recorder *recorder)
{
    Attempt *attempt = &recorder->attempt;
    StackRegisters registers = registers_at_start(recorder->cpu);

    if (!recorder->counts)
        prepare_for_transactions(recorder);
    const StackStep *walk = stacks_find(&recorder->cache, &registers);
    if (!walk)
        walk = stacks_walk(&recorder->cache, &registers, true);
    recorder->fallback.is_hasty = false;
    if (recorder->cpu->is_watched)
        fallback_note_start(recorder, walk->site == attempt->site);
    if (walk->site != attempt->site || !recorder->sites_used) {
        attempt->site = walk->site;
        recorder->site_index = tally_find_site(walk->site);
        recorder->site_counts = &recorder->counts[recorder->site_index];
        recorder->sites_used = MAX(recorder->sites_used, recorder->site_index + 1);
    }
    recorder->stack = walk->stack;
    attempt->start = registers.pc;
    attempt->touches.sp = registers.sp;
    attempt->touches.tls = recorder->cpu->tpidr;
    attempt->intrusion.thread = 0;
    attempt->callers = stack_nodes[walk->stack].callers;
    recorder->has_overflowed = false;
}

static bool on_start(HtmThread *thread)
{
    Recorder *recorder = recorder_of(cpu_of_thread(thread));
    CpuTrace *trace = recorder->attempt.trace;

    begin_attempt(recorder);
    trace->end = trace->start;
    trace->instructions = trace->block = 0;
    if (settings.write_log)
        log_and_free(explain_start(&recorder->attempt));
    return ++recorder->site_counts->starts > CAREFUL_STARTS && !settings.wants_lines;
}

static void on_abandon(HtmThread *thread)
{
    recorder_on(cpu_of_thread(thread))->site_counts->starts--;
}

static void prepare_touches(Recorder *recorder)
{
    if (!recorder->has_overflowed)
        touches_reset(&recorder->attempt.touches, recorder->attempt.callers);
}

static void add_trace_to_touches(Recorder *recorder)
{
    Attempt *attempt = &recorder->attempt;

    prepare_touches(recorder);
    touches_add(&attempt->touches, &recorder->cache, attempt->trace->start, attempt->trace->end);
}

static void on_full_trace(CpuState *cpu)
{
    Recorder *recorder = recorder_on(cpu);

    add_trace_to_touches(recorder);
    recorder->attempt.trace->end = recorder->attempt.trace->start;
    recorder->has_overflowed = true;
}

/* The clock costs as much as a transaction, so one that is among many in a row takes the time of the last. */
__attribute__((noinline)) static void read_clock(Recorder *recorder)
{
    uint64_t time = now();
    bool is_busy = time - recorder->clock < CLOCK_PRECISION;
    recorder->clock_stride = is_busy ? MIN(2 * recorder->clock_stride + 1, LONGEST_CLOCK_STRIDE) : 0;
    recorder->commits_to_clock = recorder->clock_stride;
    recorder->clock = time;
    overlap_note_activity(&recorder->last_period, time);
    recorder->bucket = timeline_bucket(&recorder->timeline, time);
}

/* Does all that record_commit() cannot. It changes no count, since a word-log commit may yet fail. */
static void prepare_commit(Recorder *recorder, bool is_short)
{
    const SiteCounts *counts = recorder->site_counts;

    recorder->has_plan = false;
    if (recorder->has_overflowed || settings.write_log || is_sample(counts, counts->starts + is_short) ||
        recorder->cpu->is_watched || !counts->sections.usage || !plan_usual_commit(recorder)) {
        add_trace_to_touches(recorder);
        fallback_note_commit(recorder,
                             sections_note_commit(recorder, recorder->attempt.trace->instructions + is_short));
    }
    if (recorder->commits_to_clock == 0) {
        read_clock(recorder);
        recorder->commits_to_clock++; /* For this commit. */
    }
}

static void on_commit(HtmThread *thread)
{
    const CpuState *cpu = cpu_of_thread(thread);
    Recorder *recorder = recorder_on(cpu);
    CpuTrace *trace = recorder->attempt.trace;

    trace->instructions += ((uint32_t)cpu->core.registers.pc - trace->block) / INSTRUCTION_SIZE;
    prepare_commit(recorder, false);
    record_commit(thread);
    if (settings.write_log)
        log_and_free(explain_commit(&recorder->attempt, trace->instructions));
}

static bool begin_short_attempt(HtmThread *thread)
{
    begin_attempt(recorder_on(cpu_of_thread(thread)));
    return true;
}

static void before_short_commit(CpuState *cpu)
{
    htm_look_before_stores(&cpu->htm, begin_short_attempt);
    prepare_commit(recorder_on(cpu), true);
    if (cpu->htm.engine == HTM_IN_PLACE)
        record_commit(&cpu->htm);
}

static void on_failure(HtmThread *thread, HtmStatus status)
{
    CpuState *cpu = cpu_of_thread(thread);
    Recorder *recorder = recorder_on(cpu);
    Failure *failure = &recorder->last_failure;
    unsigned mxcsr = _mm_getcsr();

    /* A short transaction fails only at its TCOMMIT, and its start has not been heard of. */
    if (htm_is_short(thread->engine)) {
        begin_attempt(recorder);
        recorder->site_counts->starts++;
        recorder->attempt.trace->block = cpu->core.registers.pc - INSTRUCTION_SIZE;
    }
    SiteCounts *counts = recorder->site_counts;
    prepare_touches(recorder);
    failure_diagnose(failure, cpu, status, &recorder->attempt, &recorder->cache);
    recorder->has_failed = true;
    /* After a conflict a transaction may have run on, along a path that no real state leads to. */
    if (failure->cause != CAUSE_CONFLICT || counts->samples == 0)
        count_sizes(counts, &recorder->attempt.touches);
    Subscription subscription = sections_note_failure(recorder, failure);
    fallback_note_failure(recorder, failure, tally_add_failure(recorder->site_index, failure, &recorder->cache),
                          subscription);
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

StackId recorder_callers_of_store(Recorder *recorder)
{
    const CpuTrace *trace = recorder->attempt.trace;
    StackRegisters registers = { trace_address(trace->store.action), trace->store.sp, &trace->store.fp,
                                 &trace->store.lr };
    return registers.sp ? find_callers(recorder, &registers) : NO_STACK;
}

static Write describe_store(CpuState *cpu, uint64_t address)
{
    Recorder *recorder = recorder_of(cpu);
    return (Write){ .access = { recorder->attempt.trace->store.action, address, recorder_callers_of_store(recorder) },
                    .thread = recorder->attempt.thread };
}

/* The access that an open transaction is making. */
static Write describe_latest_access(Recorder *recorder)
{
    const Attempt *attempt = &recorder->attempt;
    Access access = attempt->touches.latest;

    access.callers = recorder->has_overflowed ? attempt->touches.callers : attempt->callers;
    for (const TraceEntry *entry = attempt->trace->start; entry < attempt->trace->end; entry++)
        follow_entry(&recorder->cache, entry, &access);
    return (Write){ .access = access, .thread = attempt->thread, .site = attempt->site };
}

static void on_eviction(HtmThread *thread, HtmThread *victim, uint64_t address, unsigned size,
                        G_GNUC_UNUSED bool is_write)
{
    Write *intrusion = &recorder_on(cpu_of_thread(victim))->attempt.intrusion;

    *intrusion = !thread                      ? current_syscall
                 : htm_in_transaction(thread) ? describe_latest_access(recorder_on(cpu_of_thread(thread)))
                                              : describe_store(cpu_of_thread(thread), address);
    intrusion->access.address = address;
    intrusion->bytes = byte_mask(address, size);
}

static void on_write(HtmThread *thread, uint64_t address, unsigned size)
{
    if (!has_transactions)
        return;
    Write write = thread ? describe_store(cpu_of_thread(thread), address) : current_syscall;
    write.access.address = address;
    for (uint64_t end = address + size; write.thread && address < end;
         address = granule_of(address) + htm_granule_size()) {
        writes_note(granule_of(address), &write.access, byte_mask(address, end - address), write.thread, NO_STACK);
    }
}

static void on_syscall(CpuState *cpu)
{
    Recorder *recorder = recorder_of(cpu);
    StackRegisters registers = registers_of(&cpu->core.registers, cpu->core.registers.pc - INSTRUCTION_SIZE);
    StackId callers = has_transactions && !htm_is_alone() ? find_callers(recorder, &registers) : NO_STACK;

    fallback_note_syscall(recorder, registers.pc);
    current_syscall = (Write){ .access = { trace_action(TRACE_WRITE, 0, registers.pc), 0, callers },
                               .thread = recorder->attempt.thread };
}

static void on_undefined(CpuState *cpu)
{
    StackRegisters registers = registers_of(&cpu->core.registers, cpu->core.registers.pc);
    uint32_t word;
    if (!guest_read(&word, registers.pc, sizeof word) || !word_is_tcommit(cpu->model, word))
        return;
    Recorder *recorder = recorder_of(cpu);
    StackId stack = stacks_push(&recorder->cache, find_callers(recorder, &registers), registers.pc);
    Party party = party_at(recorder->attempt.thread, recorder->attempt.site, stack);
    tally_add_stray_commit(&party);
}

static void on_stop(CpuState *cpu, CpuExit reason)
{
    if (reason == CPU_EXIT_SYSCALL)
        on_syscall(cpu);
    else if (reason == CPU_EXIT_UNDEFINED)
        on_undefined(cpu);
}

/* ---- The process ---- */

static void reset(void)
{
    origin = read_time();
    tally_reset();
    locks_reset();
    sightings_reset();
    overlap_reset();
}

static void on_thread_start(G_GNUC_UNUSED GuestThread *thread)
{
    /* The scheduler's clock is set only now. */
    if (!origin)
        origin = read_time();
}

static void on_fork(G_GNUC_UNUSED GuestThread *thread, bool is_child)
{
    if (!is_child)
        return;
    while (recorders->len > 0)
        on_removed(((Recorder *)recorders->pdata[0])->cpu);
    reset();
}

static void prepare_tracer(void)
{
    static const IrHelper full = IR_HELPER(on_full_trace, 0, IR_VOID, IR_VOID);
    static const IrHelper before_other_commit = IR_HELPER(before_short_commit, 0, IR_VOID, IR_VOID);

    recorder_tracer = (Tracer){
        .full = &full,
        .notes_loads = htm_settings.has_eager_conflicts,
        .before_usual_commit = { [HTM_WORD_LOG] = &before_word_log_commit, [HTM_IN_PLACE] = &before_in_place_commit },
        .before_other_commit = &before_other_commit,
        .write_records = write_entries,
        .write_record_count = WRITE_ENTRIES,
        .write_record_size = sizeof *write_entries,
    };
    tracer_init(&recorder_tracer);
}

void recorder_start(const RecorderOptions *options)
{
    static HtmListener transactions = { .started = on_start,
                                        .committed = on_commit,
                                        .committed_word_log = record_commit,
                                        .failed = on_failure,
                                        .abandoned = on_abandon,
                                        .evicted = on_eviction,
                                        .wrote = on_write };
    static CpuListener cpus = { .stopped = on_stop, .removed = on_removed };
    static Tool tool = {
        .observer = &recorder_tracer.observer,
        .htm_listener = &transactions,
        .cpu_listener = &cpus,
        .thread_started = on_thread_start,
        .forked = on_fork,
    };

    settings.wants_lines |= options->wants_lines;
    if (options->write_log)
        settings.write_log = options->write_log;
    transactions.allows_short = !settings.wants_lines && !settings.write_log;
    if (recorders)
        return;
    recorders = g_ptr_array_new();
    stacks_init();
    writes_init();
    reset();
    prepare_tracer();
    tool_register(&tool);
    fallback_start();
    heap_start();
}

uint64_t recorder_flush(void)
{
    for (unsigned i = 0; i < recorders->len; i++)
        flush(recorders->pdata[i], false);
    return now();
}

const Failure *recorder_last_failure(const CpuState *cpu)
{
    const Recorder *recorder = recorder_on(cpu);
    return recorder && recorder->has_failed ? &recorder->last_failure : NULL;
}
