#include "syscalls/ptrace/tracee.h"

#include "syscalls/ptrace/debug_unit.h"
#include "syscalls/ptrace/memory.h"
#include "syscalls/tool.h"

#include <linux/sched.h>

enum {
    DIRECTION_REGISTER = 7, /* During a system-call stop, it shows 0 for an entry and 1 for an exit. */
    NUMBER_REGISTER = 8,
    SVC_SIZE = 4,
    /* What Linux shows a tracer as the result of an interrupted call. */
    ERESTARTSYS = 512,
    ERESTARTNOHAND = 514,
};

volatile bool tracee_is_summoned_at_start;

/* ---- Guest stops ---- */

void tracee_trap(TraceStop *stop);
extern const char tracee_trap_done[];
/* clang-format off */
__asm__(".pushsection .text\n"
        "tracee_trap:\n"
        "   movabs  $" G_STRINGIFY(TRACE_STOP_MARK) ", %rax\n"
        "   lea     tracee_trap_done(%rip), %rsi\n"
        "   int3\n"
        "tracee_trap_done:\n"
        "   ret\n"
        ".popsection\n");
/* clang-format on */

bool tracee_owns_trap(const ucontext_t *context)
{
    return context->uc_mcontext.gregs[REG_RIP] == (greg_t)tracee_trap_done;
}

static void obey(GuestThread *thread, const TraceStop *stop)
{
    Tracee *tracee = &thread->tracee;

    cpu_restore(thread->cpu, &stop->state, ARCH_ALL);
    thread->signals.mask = stop->mask;
    thread->passes_tags = stop->passes_tags;
    tracee->is_traced = stop->stays_traced;
    tracee->mode = stop->stays_traced ? stop->mode : TRACE_CONTINUE;
    tracee->options = stop->stays_traced ? stop->options : 0;
    tracee->step_pc = stop->state.registers.pc;
    debug_unit_set_slots(thread, stop->stays_traced ? &stop->slots : &(DebugSlots){ 0 });
    if (stop->is_summoned)
        thread->signals.is_summoned = thread->signals.attention = true;
}

void tracee_describe(const GuestThread *thread, TraceStop *stop)
{
    cpu_save(thread->cpu, &stop->state, ARCH_ALL);
    stop->mask = thread->signals.mask;
    stop->options = thread->tracee.options;
    stop->passes_tags = thread->passes_tags;
    stop->has_sve = cpu_announces(thread->cpu->model, FEATURE_SVE);
    stop->has_long_vectors = thread->cpu->upper_segments > 0;
    stop->has_pointer_authentication = cpu_announces(thread->cpu->model, FEATURE_PACA);
    stop->slots = thread->tracee.slots;
}

/* Leaves signals paused. If that fails, they are paused already. */
static void make_stop(GuestThread *thread, TraceStop *stop)
{
    signals_pause(thread);
    tracee_describe(thread, stop);
    traced_memory_begin_stop();
    tracee_trap(stop);
    traced_memory_end_stop();
    obey(thread, stop);
}

/* ---- Signals ---- */

bool tracee_answer_summons(GuestThread *thread, siginfo_t *info)
{
    TraceStop stop = { .cause = FOR_SUMMONS, .call_number = NO_CALL };

    make_stop(thread, &stop);
    *info = stop.info;
    return info->si_signo;
}

bool tracee_report_signal(GuestThread *thread, siginfo_t *info)
{
    TraceStop stop = { .cause = FOR_SIGNAL, .call_number = NO_CALL, .info = *info };

    make_stop(thread, &stop);
    *info = stop.info;
    return info->si_signo;
}

void tracee_enter_handler(GuestThread *thread)
{
    uint64_t *pc = &thread->cpu->core.registers.pc;

    if (thread->tracee.interrupted_pc && thread->tracee.interrupted_pc == *pc) {
        *pc += SVC_SIZE;
        cpu_x(thread->cpu)[0] = -EINTR;
    }
    thread->tracee.interrupted_pc = 0;
}

/* ---- System calls ---- */

/* Returns the call's number, which the tracer may have changed. */
static int32_t stop_at_call(GuestThread *thread, TraceCause cause, int32_t number)
{
    TraceStop stop = { .cause = cause, .call_number = number };
    uint64_t *direction = &cpu_x(thread->cpu)[DIRECTION_REGISTER], saved = *direction;

    *direction = cause == FOR_CALL_EXIT;
    make_stop(thread, &stop);
    *direction = saved;
    return stop.call_number;
}

static bool may_wait(int32_t number)
{
    const SyscallRow *row = syscall_row((uint32_t)number);
    return row && (row->needs_task ||
                   row->traits & (CALL_WAITS_TO_READ | CALL_WAITS_TO_WRITE | CALL_MAY_WAIT | CALL_MAY_IDLE));
}

static bool serve_as(GuestThread *thread, int32_t number)
{
    uint64_t *in_register = &cpu_x(thread->cpu)[NUMBER_REGISTER], asked = *in_register;

    if ((int32_t)asked == number)
        return syscall_serve(thread);
    *in_register = (uint32_t)number;
    bool goes_on = syscall_serve(thread);
    if (*in_register == (uint32_t)number)
        *in_register = asked;
    return goes_on;
}

/* As on Linux, signal stops find an interrupted call ready to start again. Returns whether it is. */
static bool finish_call(GuestThread *thread, int32_t number, const IrRegisters *before)
{
    uint64_t *x = cpu_x(thread->cpu), *pc = &thread->cpu->core.registers.pc;
    bool is_same_frame = x[CPU_SP] == before->integer[CPU_SP]; /* Not after sigreturn. */
    int64_t code = 0;

    if (is_same_frame && *pc == before->pc - SVC_SIZE)
        code = -ERESTARTSYS;
    else if (is_same_frame && (int64_t)x[0] == -EINTR && thread->signals.attention)
        code = -ERESTARTNOHAND;
    if (code) {
        x[0] = code;
        *pc = before->pc;
    }
    if (thread->tracee.mode == TRACE_CALLS)
        stop_at_call(thread, FOR_CALL_EXIT, number);
    if (!code || (int64_t)x[0] != code)
        return false;
    x[0] = before->integer[0];
    *pc -= SVC_SIZE;
    thread->tracee.interrupted_pc = code == -ERESTARTNOHAND ? *pc : 0;
    return true;
}

bool tracee_serve_call(GuestThread *thread)
{
    IrRegisters *registers = &thread->cpu->core.registers;
    int32_t number = (int32_t)registers->integer[NUMBER_REGISTER];
    TraceMode mode = thread->tracee.mode;
    bool stops = mode == TRACE_CALLS || mode == TRACE_EMULATED_CALLS;

    if (stops) {
        if (!signals_pause(thread)) {
            registers->pc -= SVC_SIZE;
            return true;
        }
        if (number == NO_CALL)
            registers->integer[0] = -ENOSYS;
        number = stop_at_call(thread, FOR_CALL_ENTRY, number);
        /* A signal that has come during the stop interrupts only a call that waits. */
        if (may_wait(number))
            signals_resume(thread);
    }
    IrRegisters before = *registers;
    bool is_skipped = stops && (mode == TRACE_EMULATED_CALLS || number == NO_CALL);
    if (!is_skipped && !serve_as(thread, number))
        return false;
    if (mode != TRACE_EMULATED_CALLS && !finish_call(thread, number, &before) && thread->tracee.mode == TRACE_STEP)
        debug_unit_end_step(thread);
    else if (thread->tracee.mode == TRACE_STEP)
        thread->tracee.step_pc = registers->pc;
    signals_resume(thread);
    return true;
}

/* ---- Events ---- */

/* Linux numbers each option by its event. */
static bool wants_event(const GuestThread *thread, int event)
{
    return thread->tracee.options & 1U << event;
}

bool tracee_admits_call(Syscall *call, int32_t number, uint16_t data, int64_t *result)
{
    GuestThread *thread = call->thread;
    TraceStop stop = { .cause = FOR_EVENT, .event = PTRACE_EVENT_SECCOMP, .message = data, .call_number = number };
    const uint64_t *x = cpu_x(thread->cpu);

    *result = -ENOSYS;
    if (thread->tracee.is_call_approved || !wants_event(thread, PTRACE_EVENT_SECCOMP))
        return thread->tracee.is_call_approved;
    make_stop(thread, &stop);
    if (may_wait(stop.call_number))
        signals_resume(thread);
    if (stop.call_number == number && memcmp(call->args, x, sizeof call->args) == 0)
        return true;
    *result = (int64_t)x[0];
    if (stop.call_number == NO_CALL)
        return false;
    /* The filters see a changed call again. */
    thread->tracee.is_call_approved = true;
    *result = serve_as(thread, stop.call_number) ? RESULT_NONE : RESULT_THREAD_ENDED;
    thread->tracee.is_call_approved = false;
    return false;
}

int tracee_clone_event(uint64_t flags, int exit_signal)
{
    return flags & CLONE_VFORK ? PTRACE_EVENT_VFORK : exit_signal == SIGCHLD ? PTRACE_EVENT_FORK : PTRACE_EVENT_CLONE;
}

bool tracee_follows_clone(const GuestThread *thread, uint64_t flags, int exit_signal)
{
    return thread->tracee.is_traced && !(flags & CLONE_UNTRACED) &&
           (flags & CLONE_PTRACE || wants_event(thread, tracee_clone_event(flags, exit_signal)));
}

void tracee_report_event(GuestThread *thread, int event, uint64_t message)
{
    int32_t number = (int32_t)cpu_x(thread->cpu)[NUMBER_REGISTER];

    if (wants_event(thread, event))
        make_stop(thread,
                  &(TraceStop){ .cause = FOR_EVENT, .event = event, .message = message, .call_number = number });
}

/* The event itself is a host stop. */
void tracee_prepare_exit(GuestThread *thread)
{
    if (wants_event(thread, PTRACE_EVENT_EXIT))
        tracee_set_following(thread, false);
}

void tracee_set_following(GuestThread *thread, bool follows_clones)
{
    make_stop(thread, &(TraceStop){ .cause = FOR_NOTICE, .follows_clones = follows_clones, .call_number = NO_CALL });
}
