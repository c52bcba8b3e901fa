#include "runtime/transaction.h"

#include "frontend/translator.h"
#include "htm/access.h"
#include "htm/brief.h"
#include "htm/commit.h"
#include "htm/events.h"
#include "htm/monitor.h"
#include "runtime/guest_memory.h"
#include "runtime/injection.h"
#include "runtime/runtime_internal.h"
#include "runtime/solo.h"
#include "runtime/weak_memory.h"

#include <string.h>

enum {
    /* Once a transaction has used vectors, this many more save them at their start, which spares them an exit. */
    EAGER_STARTS = 64
};

static HtmPageKind page_kind(uint64_t address)
{
    GuestMapping mapping;

    if (!guest_memory_next(address, &mapping) || mapping.start > address || !(mapping.flags & MAPPING_PROTECTION))
        return HTM_PAGE_UNREADABLE;
    if (mapping.flags & MAPPING_SHARED)
        return HTM_PAGE_SHARED;
    return mapping.flags & PROT_WRITE ? HTM_PAGE_WRITABLE : HTM_PAGE_READ_ONLY;
}

void transaction_init(void)
{
    static const HtmHost host = { .restart_guards = world_restart_guards, .page_kind = page_kind };
    htm_process.host = &host;
}

void transaction_add_cpu(Vcpu *vcpu)
{
    CpuState *cpu = &vcpu->cpu;

    cpu->abandon = vcpu_unwind;
    cpu->slots = cpu->htm.tx.slots;
    htm_join(&cpu->htm, cpu->guard_map);
}

void transaction_remove_cpu(Vcpu *vcpu)
{
    if (cpu_tracer)
        cpu_tracer->removed(&vcpu->cpu);
    htm_leave(&vcpu->cpu.htm);
}

void transaction_before_fork(void)
{
    htm_pause();
}

void transaction_after_fork(void)
{
    htm_resume();
}

void transaction_note_exception_return(Vcpu *vcpu)
{
    htm_clear_monitor(&vcpu->cpu.htm);
    vcpu->cpu.htm.events.local = true;
}

static void set_status(Vcpu *vcpu, HtmStatus status)
{
    if (vcpu->cpu.status_register != CPU_SP)
        cpu_x(&vcpu->cpu)[vcpu->cpu.status_register] = status;
}

/* Not an assignment, which compilers turn into a string instruction that takes longer to start than this to finish. */
static inline void copy_registers(void *to, const void *from, size_t size)
{
#pragma GCC unroll 32
    for (size_t offset = 0; offset < size; offset += sizeof(IrVector))
        memcpy((char *)to + offset, (const char *)from + offset, sizeof(IrVector));
}

static void save_vectors(Vcpu *vcpu)
{
    CpuState *cpu = &vcpu->cpu;

    copy_registers(vcpu->cpu.checkpoint.vector, cpu->core.registers.vector, sizeof cpu->core.registers.vector);
    copy_registers(&vcpu->checkpoint.predicates, &cpu->predicates, sizeof cpu->predicates);
    vcpu->checkpoint.fpcr = cpu->fpcr;
    cpu->checkpoint_fpsr = cpu_fpsr(cpu);
    cpu->has_saved_vectors = true;
}

static void restore_vectors(CpuState *cpu)
{
    copy_registers(cpu->core.registers.vector, cpu->checkpoint.vector, sizeof cpu->checkpoint.vector);
    cpu_set_fpsr(cpu, cpu->checkpoint_fpsr);
}

static void roll_back(Vcpu *vcpu, HtmStatus status)
{
    CpuState *cpu = &vcpu->cpu;

    copy_registers(&cpu->core.registers, &cpu->checkpoint, offsetof(IrRegisters, vector));
    if (cpu->has_saved_vectors) {
        restore_vectors(cpu);
        copy_registers(&cpu->predicates, &vcpu->checkpoint.predicates, sizeof cpu->predicates);
        cpu_set_fpcr(cpu, vcpu->checkpoint.fpcr);
    }
    set_status(vcpu, status);
    if (vcpu->task)
        injection_note_failed_transaction(vcpu, status);
    if (weak_memory_is_on)
        htm_weak_end_transaction(&cpu->htm, false, 0);
    if (cpu->debug.client)
        cpu_debugger->failed(cpu);
}

void transaction_fail(Vcpu *vcpu, HtmStatus cause)
{
    vcpu->cpu.trace.cause = cause;
    roll_back(vcpu, htm_fail(&vcpu->cpu.htm, cause));
}

bool transaction_start(Vcpu *vcpu)
{
    CpuState *cpu = &vcpu->cpu;

    copy_registers(&vcpu->cpu.checkpoint, &cpu->core.registers, offsetof(IrRegisters, vector));
    cpu->has_saved_vectors = false;
    if (vcpu->checkpoint.eager_starts > 0) {
        vcpu->checkpoint.eager_starts--;
        save_vectors(vcpu);
    }
    set_status(vcpu, 0);
    if (htm_begin(&cpu->htm))
        return true;
    transaction_fail(vcpu, cpu->htm.tx.failure);
    return false;
}

static HtmBriefKind choose_brief_kind(Vcpu *vcpu)
{
    if (solo_begin(vcpu))
        return HTM_BRIEF_SOLO;
    return atomic_load_explicit(&world.guarded, memory_order_relaxed) ? HTM_BRIEF_LOGGED : HTM_NOT_BRIEF;
}

static void restore_brief_checkpoint(CpuState *cpu)
{
    uint32_t saved = cpu->saves_whole ? UINT32_MAX : CPU_USUAL_CHECKPOINT | 1U << cpu->status_register;

    for (uint32_t left = saved; left; left &= left - 1)
        cpu_x(cpu)[__builtin_ctz(left)] = cpu->checkpoint.integer[__builtin_ctz(left)];
    if (cpu->has_saved_vectors)
        restore_vectors(cpu);
    cpu->core.registers.flags = cpu->checkpoint.flags;
    cpu->core.registers.pc = cpu->htm.brief.start;
}

bool transaction_commit(Vcpu *vcpu)
{
    HtmStatus status = htm_commit(&vcpu->cpu.htm);

    if (status)
        roll_back(vcpu, status);
    else if (htm_offer_brief(&vcpu->cpu.htm))
        vcpu->cpu.htm.brief.kind = choose_brief_kind(vcpu);
    return status == 0;
}

void transaction_leave_brief(Vcpu *vcpu, unsigned reason)
{
    CpuState *cpu = &vcpu->cpu;
    bool has_verdict = reason == CPU_EXIT_BRIEF_FAILED, has_failed = has_verdict && cpu->htm.brief.verdict == HTM_STALE;

    if (has_failed && htm_process.observer)
        htm_process.observer->failed(&cpu->htm, HTM_CONFLICT);
    restore_brief_checkpoint(cpu);
    cpu->saves_whole |= reason == CPU_EXIT_SAVE_WHOLE;
    if (has_failed) {
        cpu->core.registers.pc += 4;
        set_status(vcpu, HTM_CONFLICT);
        htm_reset_brief(&cpu->htm);
    } else {
        htm_give_up_brief(&cpu->htm, !has_verdict && reason != IR_LEAVE_ATTENTION && reason != CPU_EXIT_SAVE_WHOLE);
    }
}

bool transaction_open_to_view(Vcpu *vcpu)
{
    /* A stop must not bring an injected failure nearer, as htm_poll() would, nor any in a scheduled run. */
    HtmStatus status = vcpu->task ? 0 : htm_validate(&vcpu->cpu.htm);

    if (status)
        transaction_fail(vcpu, status);
    else if (!vcpu->cpu.has_saved_vectors)
        save_vectors(vcpu);
    return status == 0;
}

/* Why this exit fails an open transaction, or 0 if it does not. */
static HtmStatus cause_of(const CpuState *cpu, unsigned reason)
{
    switch (reason) {
    case CPU_EXIT_TX_FAILURE:
        return cpu->exit_value;
    case LEAVE_UNWOUND:
        return cpu->htm.tx.failure;
    case CPU_EXIT_BREAKPOINT:
        return HTM_DBG;
    case CPU_EXIT_UNDEFINED:
    case CPU_EXIT_FORBIDDEN:
    case CPU_EXIT_MISALIGNED:
    case CPU_EXIT_FETCH:
    case LEAVE_FAULT:
        return HTM_ERR;
    default:
        return 0;
    }
}

static bool handle_exit_inside(Vcpu *vcpu, unsigned reason)
{
    if (reason == CPU_EXIT_TCOMMIT) {
        if (transaction_commit(vcpu) && weak_memory_is_on)
            htm_weak_end_transaction(&vcpu->cpu.htm, true, vcpu->cpu.core.registers.pc - 4);
        return true;
    }
    if (reason == CPU_EXIT_SAVE_VECTORS) {
        save_vectors(vcpu);
        vcpu->checkpoint.eager_starts = EAGER_STARTS;
        return true;
    }
    HtmStatus cause = cause_of(&vcpu->cpu, reason);
    if (!cause)
        return false;
    vcpu->cpu.trace.exit = reason;
    vcpu->cpu.trace.lost_registers = reason == LEAVE_FAULT || reason == LEAVE_UNWOUND;
    transaction_fail(vcpu, cause);
    return true;
}

/* The store-exclusive runs again, and fails. From then on its load arms the exact monitor. */
static void watch_load_from_now_on(Vcpu *vcpu)
{
    HtmThread *thread = &vcpu->cpu.htm;

    runtime_add_site_trait(vcpu, thread->monitor.state - HTM_MONITOR_UNWATCHED, SITE_EXACT_MONITOR);
    htm_clear_monitor(thread);
}

bool transaction_handle_exit(Vcpu *vcpu, unsigned reason)
{
    HtmThread *thread = &vcpu->cpu.htm;

    if (transaction_is_open(vcpu))
        return handle_exit_inside(vcpu, reason);
    switch (reason) {
    case CPU_EXIT_TSTART:
        if (!atomic_load(&world.guarded) && !htm_is_alone())
            runtime_enter_guarded_mode(vcpu);
        transaction_start(vcpu);
        return true;
    case CPU_EXIT_NEEDS_GUARDS:
        runtime_enter_guarded_mode(vcpu);
        return true;
    case CPU_EXIT_UNWATCHED:
        watch_load_from_now_on(vcpu);
        return true;
    case CPU_EXIT_WAIT:
        htm_wait_for_event(thread);
        return true;
    case LEAVE_FAULT:
    case IR_LEAVE_ATTENTION:
        htm_end_write(thread, false);
        /* A pair that was merely stopped in the middle is no reason to retranslate its load. */
        if (htm_monitor_is_unwatched(thread))
            htm_clear_monitor(thread);
        return false;
    default:
        if (cpu_tracer)
            cpu_tracer->stopped(&vcpu->cpu, reason);
        return false;
    }
}
