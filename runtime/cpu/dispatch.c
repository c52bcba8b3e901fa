/* The loop that finds code for a CPU, runs it, and sees to whatever made it stop. */
#include "runtime/cpu/dispatch.h"

#include "runtime/code/translate.h"
#include "runtime/cpu/adapt.h"
#include "runtime/cpu/sharing.h"
#include "runtime/cpu/solo.h"
#include "runtime/cpu/transaction.h"
#include "runtime/kept/kept.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime_internal.h"
#include "runtime/schedule/scheduler.h"
#include "tcg-lite/interpret.h"

enum {
    TAG_BITS = 8,
};

static uint64_t without_tag(uint64_t address)
{
    return (uint64_t)((int64_t)(address << TAG_BITS) >> TAG_BITS);
}

static CpuMode mode_of(Vcpu *vcpu)
{
    static const uint8_t by_engine[HTM_ENGINES] = {
        [HTM_BUFFERED] = MEMORY_BUFFERED, [HTM_WORD_LOG] = MEMORY_WORD_LOG, [HTM_IN_PLACE] = MEMORY_IN_PLACE
    };
    HtmEngine engine = vcpu->cpu.htm.engine;
    CpuMode mode = { .memory =
                         atomic_load_explicit(&world.guarded, memory_order_relaxed) ? MEMORY_GUARDED : MEMORY_DIRECT,
                     .unusual_fpcr = cpu_fpcr_is_unusual(vcpu->cpu.fpcr),
                     .other_length = vcpu->cpu.other_length };

    if (htm_is_short(engine))
        return cpu_mode_inside(mode, by_engine[engine]);
    if (engine)
        mode.memory = by_engine[engine];
    else
        mode.is_watched = vcpu->cpu.is_watched;
    return runtime.scheduler ? scheduler_choose_mode(runtime.scheduler, vcpu, mode) : mode;
}

/* Predicted returns may lead only into live code of the current mode. */
static void prepare_returns(Vcpu *vcpu, CpuMode mode)
{
    IrState *state = &vcpu->cpu.core;
    bool inside = mode.memory == MEMORY_BUFFERED;
    Returns *returns = &vcpu->returns[inside];
    unsigned epoch = atomic_load_explicit(&world.epoch, memory_order_acquire);
    unsigned table = code_cache_known_table(&runtime.cache, cpu_mode_outside(mode));

    state->scratch.table = code_cache_known_table(&runtime.cache, mode);
    if (returns != vcpu->current_returns) {
        vcpu->current_returns->top = state->scratch.return_stack;
        state->scratch.return_stack = returns->top;
        vcpu->current_returns = returns;
        if (inside)
            returns->table = NO_TABLE;
    }
    if (returns->table != table || returns->epoch != epoch) {
        x86_return_stack_reset(&returns->stack, runtime.cache.memory, state);
        returns->table = table;
        returns->epoch = epoch;
    }
}

/* Returns NULL if the code cache is due to be flushed. */
static Translation *find_or_translate(Vcpu *vcpu, CpuMode mode, bool is_hot)
{
    CodeCache *cache = &runtime.cache;
    uint64_t pc = vcpu->cpu.core.registers.pc;
    Translation *translation = translate_find(cache, mode, pc);

    if (translation && (!is_hot || translation->region_size || kept_find_region(mode, translation)))
        return translation;
    return code_cache_is_mostly_dead(cache) ? NULL : translate(cache, vcpu, mode, pc);
}

/* Spares the next thread that comes this way the dispatcher. Returns false if the code cache is full. */
static bool connect(Translation *translation, unsigned reason, const IrState *state)
{
    if (reason != IR_LEAVE_UNLINKED && reason != IR_LEAVE_HOT)
        return code_cache_publish(&runtime.cache, translation);
    return (reason == IR_LEAVE_HOT && !translation->region_size) ||
           code_cache_link(&runtime.cache, state->scratch.unlinked_jump, translation);
}

static void flush_code(void)
{
    world_stop();
    kept_before_flush();
    code_cache_flush(&runtime.cache);
    translate_forget_unmapped_notes();
    world_announce_dead_code();
}

static bool has_seen_all_deaths(const Vcpu *vcpu)
{
    return vcpu->current_returns->epoch == atomic_load(&world.epoch);
}

/* Returns NULL if the caller must look again, since the world has changed. */
static const uint8_t *find_code_slowly(Vcpu *vcpu, CpuMode mode, unsigned reason)
{
    const uint8_t *code = NULL;

    world_lock(vcpu);
    Translation *translation = has_seen_all_deaths(vcpu) ? find_or_translate(vcpu, mode, reason == IR_LEAVE_HOT) : NULL;
    if (has_seen_all_deaths(vcpu)) {
        code = translation && connect(translation, reason, &vcpu->cpu.core) ? translation->code : NULL;
        if (!code)
            flush_code();
    }
    world_unlock(vcpu);
    return code;
}

static unsigned interpret(IrState *state, const void *ir)
{
    return ir_interpret(state, ir);
}

static unsigned interpret_block(Vcpu *vcpu, CpuMode mode)
{
    if (!vcpu->interpreted)
        vcpu->interpreted = g_new(IrRegion, 1);
    world_lock(vcpu);
    translate_to_ir(&runtime.cache, mode, vcpu->cpu.core.registers.pc, vcpu->interpreted);
    bool is_stale = mode.memory != mode_of(vcpu).memory;
    world_unlock(vcpu);
    if (is_stale)
        return IR_LEAVE_ATTENTION;

    cpu_begin_collecting_exceptions(&vcpu->cpu);
    vcpu->in_code = true;
    unsigned reason = x86_run_function(runtime.cache.memory, &vcpu->cpu.core, interpret, vcpu->interpreted);
    vcpu->in_code = false;
    cpu_end_collecting_exceptions(&vcpu->cpu);
    return reason;
}

/* Where a transaction's start or commit led last time. It holds until translated code leaves for any other reason. */
typedef struct Crossing {
    uint64_t pc;
    const uint8_t *code;
    unsigned table;
} Crossing;

/* Starts or commits a transaction. Returns the code that follows, or NULL if that is not at hand. */
static inline const uint8_t *cross(Vcpu *vcpu, bool inwards, Crossing *last)
{
    IrState *state = &vcpu->cpu.core;
    Returns *outside = &vcpu->returns[false], *inside = &vcpu->returns[true];

    if (runtime.scheduler)
        scheduler_note_edge(runtime.scheduler, vcpu);
    /* Near the end of its budget, a scheduled thread commits to code of another mode. */
    if (!(inwards ? transaction_start(vcpu) : transaction_commit(vcpu)) ||
        (runtime.scheduler && !inwards && mode_of(vcpu).counting == COUNT_INSTRUCTIONS))
        return NULL;
    if (last->pc != state->registers.pc) {
        CpuMode mode = mode_of(vcpu);
        unsigned table = code_cache_known_table(&runtime.cache, mode);
        if (table == NO_TABLE)
            return NULL;
        prepare_returns(vcpu, mode);
        *last = (Crossing){ state->registers.pc, x86_lookup(runtime.cache.memory, table, state->registers.pc), table };
    } else if (inwards) {
        outside->top = state->scratch.return_stack;
        state->scratch.return_stack = (uintptr_t)inside->stack.bottom;
        vcpu->current_returns = inside;
    } else {
        state->scratch.return_stack = outside->top;
        vcpu->current_returns = outside;
    }
    state->scratch.table = last->table;
    return last->code;
}

/* The edges of transactions are far too frequent to go round the whole dispatcher. */
__attribute__((always_inline)) static inline unsigned run_across_edges(Vcpu *vcpu, const uint8_t *code)
{
    Crossing start = { 0 }, commit = { 0 };

    do {
        vcpu->in_code = true;
        unsigned reason = x86_run(runtime.cache.memory, &vcpu->cpu.core, code);
        vcpu->in_code = false;
        if (reason == CPU_EXIT_TSTART && transaction_edges_are_simple())
            code = cross(vcpu, true, &start);
        else if (reason == CPU_EXIT_TCOMMIT && transaction_edges_are_simple())
            code = cross(vcpu, false, &commit);
        else
            return reason;
    } while (code);
    return IR_LEAVE_LOOKUP;
}

/* Runs code from the program counter, given why the last stretch ended, and returns why this one does. */
__attribute__((always_inline)) static inline unsigned run_code(Vcpu *vcpu, unsigned reason)
{
    IrState *state = &vcpu->cpu.core;
    uint64_t pc = state->registers.pc = without_tag(state->registers.pc);
    CpuMode mode = mode_of(vcpu);

    if (pc % 4 != 0) {
        vcpu->cpu.exit_value = pc;
        return CPU_EXIT_MISALIGNED;
    }
    if ((int64_t)pc < 0)
        return CPU_EXIT_FETCH;
    if (runtime.interprets)
        return interpret_block(vcpu, mode);

    unsigned table = code_cache_known_table(&runtime.cache, mode);
    if (table == NO_TABLE) {
        world_lock(vcpu);
        code_cache_table(&runtime.cache, mode);
        world_unlock(vcpu);
        return IR_LEAVE_LOOKUP;
    }
    /* A link is good only if nothing has died since its code was entered. */
    if (!has_seen_all_deaths(vcpu) || state->scratch.table != table)
        reason = IR_LEAVE_LOOKUP;
    prepare_returns(vcpu, mode);
    bool has_work = reason == IR_LEAVE_UNLINKED || reason == IR_LEAVE_HOT;
    const uint8_t *code = has_work ? NULL : x86_lookup(runtime.cache.memory, table, pc);
    if (!code)
        code = find_code_slowly(vcpu, mode, reason);
    if (!code)
        return IR_LEAVE_ATTENTION;

    cpu_begin_collecting_exceptions(&vcpu->cpu);
    reason = run_across_edges(vcpu, code);
    cpu_end_collecting_exceptions(&vcpu->cpu);
    return reason;
}

/* Returns whether the fault may have come from a tag, and so the instruction is to run again without that. */
static bool retry_without_tag(Vcpu *vcpu)
{
    uint64_t pc = vcpu->cpu.core.registers.pc;
    unsigned flush_count = runtime.cache.flush_count;
    Stop *fault = &vcpu->fault;

    /* A tagged address is not canonical, and the host gives none; but with 5-level paging the tag 0xff is. */
    if (fault->code != SI_KERNEL && fault->address == without_tag(fault->address))
        return false;
    if (vcpu->retried_pc != pc || vcpu->retried_flush_count != flush_count) {
        runtime_add_note(vcpu, pc, NOTE_TAGGED);
        vcpu->retried_pc = pc;
        vcpu->retried_flush_count = flush_count;
        return true;
    }
    *fault = (Stop){
        .kind = STOP_FAULT, .address = host_address(vcpu->cpu.last_address), .signal = SIGSEGV, .code = SEGV_MAPERR
    };
    vcpu->retried_pc = 0;
    return false;
}

/* A block ends where the next instruction cannot be read, but it may have been mapped since. */
static bool retry_fetch(Vcpu *vcpu)
{
    uint64_t pc = vcpu->cpu.core.registers.pc;
    uint32_t word;

    if (!guest_memory_is_executable(pc) || !guest_read(&word, pc, sizeof word))
        return false;
    runtime_invalidate_line(vcpu, pc);
    return true;
}

static void report_trap(Vcpu *vcpu)
{
    if (transaction_is_buffered(vcpu) && !transaction_open_to_view(vcpu))
        return;
    world_leave(vcpu);
    CPU_NOTIFY(trapped, &vcpu->cpu);
    world_enter(vcpu);
}

/* Sees to a reason for leaving, and returns whether the caller of vcpu_run() must. */
static bool needs_caller(Vcpu *vcpu, unsigned reason, Stop *stop)
{
    CpuState *cpu = &vcpu->cpu;

    if (reason == CPU_EXIT_OBSERVER) {
        report_trap(vcpu);
        return false;
    }
    if (reason == LEAVE_FAULT) {
        /* A fault's signal can swallow a kick. */
        world_leave(vcpu);
        world_enter(vcpu);
    }
    if (reason == IR_LEAVE_ATTENTION)
        adapt_to_interruption(vcpu);
    if (transaction_is_short(vcpu)) {
        transaction_leave_short(vcpu, reason);
        return false;
    }
    if ((reason == CPU_EXIT_FETCH && retry_fetch(vcpu)) || transaction_handle_exit(vcpu, reason))
        return false;
    switch (reason) {
    case IR_LEAVE_ATTENTION:
    case CPU_EXIT_MODE:
        return false;
    case CPU_EXIT_CODE_CHANGED:
        runtime_invalidate_line(vcpu, without_tag(cpu->exit_value));
        return false;
    case CPU_EXIT_FETCH:
        *stop = (Stop){ .kind = STOP_FETCH_FAULT, .address = cpu->core.registers.pc };
        return true;
    case LEAVE_FAULT:
        if (retry_without_tag(vcpu))
            return false;
        *stop = vcpu->fault;
        stop->address ^= cpu->last_fold;
        return true;
    case CPU_EXIT_MISALIGNED:
        *stop = (Stop){ .kind = STOP_MISALIGNED, .address = without_tag(cpu->exit_value) ^ cpu->last_fold };
        return true;
    case CPU_EXIT_SYSCALL:
        *stop = (Stop){ .kind = STOP_SYSCALL };
        return true;
    case CPU_EXIT_BREAKPOINT:
        *stop = (Stop){ .kind = STOP_BREAKPOINT };
        return true;
    case CPU_EXIT_UNDEFINED:
    case CPU_EXIT_FORBIDDEN:
        *stop = (Stop){ .kind = STOP_UNDEFINED };
        return true;
    default:
        g_error("translated code left for the unknown reason %u", reason);
    }
}

/* Returns whether vcpu_interrupt() was called. */
static bool pay_attention(Vcpu *vcpu)
{
    uint32_t *attention = &vcpu->cpu.core.scratch.attention;

    if (!__atomic_load_n(attention, __ATOMIC_RELAXED))
        return false;
    __atomic_store_n(attention, 0, __ATOMIC_SEQ_CST);
    if (transaction_is_short(vcpu))
        transaction_leave_short(vcpu, IR_LEAVE_ATTENTION);
    if (vcpu->is_soloist)
        solo_end(vcpu, true);
    /* Another process's kick can swallow one of this process's. */
    if (vcpu->seat)
        world_leave(vcpu);
    world_enter(vcpu);
    sharing_enter(vcpu);
    return atomic_exchange(&vcpu->interrupted, false);
}

static ALWAYS_INLINE unsigned run_stretch(Vcpu *vcpu, unsigned reason)
{
    CPU_NOTIFY(entering_code, &vcpu->cpu);
    reason = run_code(vcpu, reason);
    for (const CpuListener *listener = cpu_listeners; listener; listener = listener->next)
        reason = listener->left_code ? listener->left_code(&vcpu->cpu, reason) : reason;
    return reason;
}

unsigned dispatch_run_visitor(Vcpu *vcpu, unsigned reason)
{
    return __atomic_load_n(&vcpu->cpu.core.scratch.attention, __ATOMIC_RELAXED) ? IR_LEAVE_ATTENTION
                                                                                : run_stretch(vcpu, reason);
}

bool dispatch_serve_visitor(Vcpu *vcpu, unsigned reason)
{
    if (reason < IR_LEAVE_ATTENTION || reason == CPU_EXIT_MODE)
        return true;
    bool is_for_transaction = reason == CPU_EXIT_TSTART ||
                              (transaction_is_buffered(vcpu) && reason != LEAVE_FAULT && reason != CPU_EXIT_FETCH);
    return is_for_transaction && transaction_handle_exit(vcpu, reason);
}

Stop vcpu_run(Vcpu *vcpu)
{
    unsigned reason = IR_LEAVE_LOOKUP;
    Stop stop = { .kind = STOP_INTERRUPT };

    world_enter(vcpu);
    sharing_enter(vcpu);
    transaction_note_exception_return(vcpu);
    while (!pay_attention(vcpu)) {
        reason = run_stretch(vcpu, reason);
        if (runtime.scheduler)
            reason = scheduler_handle_exit(runtime.scheduler, vcpu, reason);
        if (reason >= IR_LEAVE_ATTENTION && needs_caller(vcpu, reason, &stop))
            break;
    }
    if (transaction_is_buffered(vcpu))
        transaction_fail(vcpu, HTM_INTERRUPTED);
    if (vcpu->is_soloist)
        solo_end(vcpu, false);
    sharing_leave(vcpu);
    world_leave(vcpu);
    if (UNLIKELY(vcpu->posted_set))
        world_raise_posted_signals(vcpu);
    return stop;
}
