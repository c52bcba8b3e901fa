#include "runtime/cpu/transaction.h"

#include "frontend/sve/length.h"
#include "htm/exclusives/events.h"
#include "htm/exclusives/monitor.h"
#include "htm/pages/access.h"
#include "htm/transaction/buffered.h"
#include "htm/transaction/short.h"
#include "htm/transaction/verdict.h"
#include "runtime/cpu/sharing.h"
#include "runtime/cpu/solo.h"
#include "runtime/memory/guest_memory.h"

enum {
    /* Once a transaction has used vectors, this many more save them at their start, which spares them an exit. */
    EAGER_STARTS = 64
};

static HtmPageKind page_kind(uint64_t address)
{
    GuestMapping mapping;

    address = guest_address(address);
    if (!guest_memory_next(address, &mapping) || mapping.start > address || !(mapping.flags & MAPPING_PROTECTION))
        return HTM_PAGE_UNREADABLE;
    return mapping.flags & PROT_WRITE ? HTM_PAGE_WRITABLE : HTM_PAGE_READ_ONLY;
}

void transaction_init(void)
{
    static const HtmHost host = { .restart_guards = world_restart_guards,
                                  .page_kind = page_kind,
                                  .shared_place = guest_memory_shared_place,
                                  .watch_of = sharing_watch_of,
                                  .write_place = sharing_write_place };
    htm_process.host = &host;
}

void transaction_add_cpu(Vcpu *vcpu)
{
    CpuState *cpu = &vcpu->cpu;

    cpu->transaction.slots = cpu->htm.tx.slots;
    htm_join(&cpu->htm, cpu->guard_map);
}

void transaction_note_exception_return(Vcpu *vcpu)
{
    htm_clear_monitor(&vcpu->cpu.htm);
    vcpu->cpu.htm.events.local = true;
}

/* ---- The checkpoint ---- */

static void set_status(CpuState *cpu, HtmStatus status)
{
    if (cpu->transaction.status_register != CPU_SP)
        cpu_x(cpu)[cpu->transaction.status_register] = status;
}

static void save_other_parts(CpuState *cpu)
{
    cpu_save(cpu, &cpu->transaction.checkpoint, ARCH_VECTORS | ARCH_CONTROLS);
    cpu_checkpoint_upper_segments(cpu);
    cpu->transaction.saved_parts = ARCH_VECTORS | ARCH_CONTROLS;
}

static void roll_back(CpuState *cpu, HtmStatus status)
{
    CpuTransaction *transaction = &cpu->transaction;

    cpu_restore(cpu, &transaction->checkpoint, ARCH_INTEGERS | transaction->saved_parts);
    cpu_roll_back_upper_segments(cpu);
    transaction->failure = (struct CpuFailure){ 0 };
    set_status(cpu, status);
}

/* The registers that a short transaction has left out of its checkpoint are unchanged, so they can be added now. */
static void complete_short_checkpoint(CpuState *cpu)
{
    CpuTransaction *transaction = &cpu->transaction;
    uint32_t saved =
        transaction->saves_all_integers ? UINT32_MAX : CPU_USUAL_CHECKPOINT | 1U << transaction->status_register;

    for (uint32_t left = ~saved; left; left &= left - 1)
        transaction->checkpoint.registers.integer[__builtin_ctz(left)] = cpu_x(cpu)[__builtin_ctz(left)];
}

/* ---- Starts and ends ---- */

/* The transaction has been dropped unseen. It runs again from its TSTART. */
static void restart_watched(CpuState *cpu)
{
    CpuTransaction *transaction = &cpu->transaction;

    cpu_restore(cpu, &transaction->checkpoint, ARCH_INTEGERS | transaction->saved_parts);
    cpu_roll_back_upper_segments(cpu);
    cpu->core.registers.pc -= 4;
    transaction->failure = (struct CpuFailure){ 0 };
    sharing_watch(vcpu_of(cpu), cpu->htm.tx.failure_address, cpu->htm.tx.failed_to_write);
}

static bool end_buffered(CpuState *cpu, HtmStatus status)
{
    if (UNLIKELY(status == HTM_UNWATCHED)) {
        restart_watched(cpu);
        return false;
    }
    if (status)
        roll_back(cpu, status);
    CPU_NOTIFY(transaction_ended, cpu, status);
    return status == 0;
}

void transaction_fail(Vcpu *vcpu, HtmStatus cause)
{
    vcpu->cpu.transaction.failure.cause = cause;
    end_buffered(&vcpu->cpu, htm_fail(&vcpu->cpu.htm, cause));
}

bool transaction_start(Vcpu *vcpu)
{
    CpuState *cpu = &vcpu->cpu;
    CpuTransaction *transaction = &cpu->transaction;

    cpu_save(cpu, &transaction->checkpoint, ARCH_INTEGERS);
    transaction->saved_parts = 0;
    if (transaction->eager_starts > 0) {
        transaction->eager_starts--;
        save_other_parts(cpu);
    }
    set_status(cpu, 0);
    if (htm_begin(&cpu->htm))
        return true;
    transaction_fail(vcpu, cpu->htm.tx.failure);
    return false;
}

static HtmEngine choose_next_engine(Vcpu *vcpu)
{
    if (!config_allows_short_cuts(runtime.config))
        return HTM_BUFFERED;
    if (solo_begin(vcpu))
        return HTM_IN_PLACE;
    return atomic_load_explicit(&world.guarded, memory_order_relaxed) ? HTM_WORD_LOG : HTM_BUFFERED;
}

bool transaction_commit(Vcpu *vcpu)
{
    HtmThread *thread = &vcpu->cpu.htm;

    if (!end_buffered(&vcpu->cpu, htm_commit(thread)))
        return false;
    if (htm_may_try_short(thread))
        thread->shorts.next_engine = choose_next_engine(vcpu);
    return true;
}

void transaction_leave_short(Vcpu *vcpu, unsigned reason)
{
    CpuState *cpu = &vcpu->cpu;
    CpuTransaction *transaction = &cpu->transaction;
    bool has_verdict = reason == CPU_EXIT_NOT_COMMITTED;

    complete_short_checkpoint(cpu);
    if (has_verdict && cpu->htm.shorts.verdict == HTM_STALE) {
        roll_back(cpu, htm_fail(&cpu->htm, HTM_CONFLICT));
        return;
    }
    cpu_restore(cpu, &transaction->checkpoint, ARCH_INTEGERS | transaction->saved_parts);
    cpu->core.registers.pc -= 4;
    transaction->saves_all_integers |= reason == CPU_EXIT_SAVE_INTEGERS;
    htm_abandon_short(&cpu->htm, !has_verdict && reason != IR_LEAVE_ATTENTION && reason != CPU_EXIT_SAVE_INTEGERS);
}

bool transaction_open_to_view(Vcpu *vcpu)
{
    /* A stop must not bring an injected failure nearer, as htm_poll() would, nor any in a scheduled run. */
    HtmStatus status = vcpu->task ? 0 : htm_validate(&vcpu->cpu.htm);

    if (status)
        transaction_fail(vcpu, status);
    else if (!vcpu->cpu.transaction.saved_parts)
        save_other_parts(&vcpu->cpu);
    return status == 0;
}

/* ---- Exits from translated code ---- */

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
        transaction_commit(vcpu);
        return true;
    }
    if (reason == CPU_EXIT_SAVE_ALL) {
        save_other_parts(&vcpu->cpu);
        vcpu->cpu.transaction.eager_starts = EAGER_STARTS;
        return true;
    }
    HtmStatus cause = cause_of(&vcpu->cpu, reason);
    if (!cause)
        return false;
    vcpu->cpu.transaction.failure.exit = reason;
    vcpu->cpu.transaction.failure.lost_registers = reason == LEAVE_FAULT || reason == LEAVE_UNWOUND;
    transaction_fail(vcpu, cause);
    return true;
}

/* The store-exclusive runs again, and fails. From then on its load arms the exact monitor. */
static void watch_load_from_now_on(Vcpu *vcpu)
{
    HtmThread *thread = &vcpu->cpu.htm;

    runtime_add_note(vcpu, thread->monitor.state - HTM_MONITOR_UNWATCHED, NOTE_EXACT_MONITOR);
    htm_clear_monitor(thread);
}

bool transaction_handle_exit(Vcpu *vcpu, unsigned reason)
{
    HtmThread *thread = &vcpu->cpu.htm;

    if (transaction_is_buffered(vcpu))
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
    case CPU_EXIT_NEEDS_WATCH:
        sharing_watch(vcpu, vcpu->cpu.exit_value, false);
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
        CPU_NOTIFY(stopped, &vcpu->cpu, reason);
        return false;
    }
}
