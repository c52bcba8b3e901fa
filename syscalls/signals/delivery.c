/* Decides what a signal does to the guest: runs a handler, ends the process, or nothing. */
#include "syscalls/tool.h"

/* Fields of ESR_EL1, which a frame shows for a fault. */
enum {
    SYNDROME_CLASS_SHIFT = 26,
    SYNDROME_32_BIT_INSTRUCTION = 1 << 25,
    SYNDROME_WRITE = 1 << 6,
    CLASS_INSTRUCTION_ABORT = 0x20,
    CLASS_PC_ALIGNMENT = 0x22,
    CLASS_DATA_ABORT = 0x24,
    STATUS_TRANSLATION_FAULT = 0x07,
    STATUS_PERMISSION_FAULT = 0x0f,
    STATUS_ALIGNMENT_FAULT = 0x21,
};

const char *linux_signal_name(int number)
{
#define NAME(signal) [signal] = #signal
    static const char *const names[] = {
        NAME(SIGHUP),  NAME(SIGINT),    NAME(SIGQUIT),   NAME(SIGILL),  NAME(SIGTRAP), NAME(SIGABRT), NAME(SIGBUS),
        NAME(SIGFPE),  NAME(SIGKILL),   NAME(SIGUSR1),   NAME(SIGSEGV), NAME(SIGUSR2), NAME(SIGPIPE), NAME(SIGALRM),
        NAME(SIGTERM), NAME(SIGSTKFLT), NAME(SIGCHLD),   NAME(SIGCONT), NAME(SIGSTOP), NAME(SIGTSTP), NAME(SIGTTIN),
        NAME(SIGTTOU), NAME(SIGURG),    NAME(SIGXCPU),   NAME(SIGXFSZ), NAME(SIGPROF), NAME(SIGIO),   NAME(SIGWINCH),
        NAME(SIGPWR),  NAME(SIGSYS),    NAME(SIGVTALRM),
    };
#undef NAME
    return number > 0 && number < (int)G_N_ELEMENTS(names) ? names[number] : NULL;
}

static bool gets_past_tools(GuestThread *thread, const siginfo_t *info)
{
    FOR_TOOLS_WITH (tool, intercepts_signal)
        if (tool->intercepts_signal(thread, info))
            return false;
    return true;
}

/* The action for one delivery, which uses up a handler that asked to run once. `shown` is what a handler is to see. */
static SignalAction take_action(const siginfo_t *info, siginfo_t *shown)
{
    int number = info->si_signo;
    *shown = *info;
    TOOLS_NOTIFY(taking_signal, shown);
    process_lock();
    SignalAction action = signal_action(number);
    if (action.handler > HANDLER_IGNORE && action.flags & SA_RESETHAND) {
        SignalAction reset = action;
        reset.handler = HANDLER_DEFAULT;
        signal_set_action(number, &reset);
    }
    process_unlock();
    return action;
}

/* Signals are paused. `mask` is the one in force, which the handler's own adds to. */
static bool enter_handler(GuestThread *thread, const siginfo_t *info, const SignalAction *action, SignalSet mask)
{
    if (!signal_frame_push(thread, info, action))
        return false;
    thread->signals.mask = mask | action->mask | (action->flags & SA_NODEFER ? 0 : SIGNAL_BIT(info->si_signo));
    return true;
}

/* A signal that the guest can neither block nor ignore. If its handler has no stack, SIGSEGV gets a turn. */
static void force(GuestThread *thread, const FatalSignal *cause)
{
    static const siginfo_t no_stack = { .si_signo = SIGSEGV, .si_code = SI_KERNEL };
    for (FatalSignal fatal = *cause;; fatal = (FatalSignal){ .info = &no_stack, .cpu = thread->cpu }) {
        int number = fatal.info->si_signo;
        siginfo_t shown;
        SignalAction action = take_action(fatal.info, &shown);
        if (action.handler <= HANDLER_IGNORE || thread->signals.mask & SIGNAL_BIT(number))
            process_die(&fatal);
        if (enter_handler(thread, &shown, &action, thread->signals.mask))
            return;
        if (number == SIGSEGV)
            process_die(&fatal);
    }
}

void signals_raise_bad_frame(GuestThread *thread)
{
    force(thread,
          &(FatalSignal){ .info = &(siginfo_t){ .si_signo = SIGSEGV, .si_code = SI_KERNEL }, .cpu = thread->cpu });
}

static void deliver(GuestThread *thread, const siginfo_t *info, SignalSet mask)
{
    siginfo_t shown;
    SignalAction action = take_action(info, &shown);
    FatalSignal fatal = { .info = info, .cpu = thread->cpu };
    if (action.handler == HANDLER_IGNORE)
        return;
    if (action.handler == HANDLER_DEFAULT) {
        if (SIGNAL_BIT(info->si_signo) & signals_caught_by_default())
            process_die(&fatal);
        host_signal_requeue(info); /* Its handler was removed after the host had run ours. */
    } else if (!enter_handler(thread, &shown, &action, mask)) {
        if (info->si_signo == SIGSEGV)
            process_die(&fatal);
        signals_raise_bad_frame(thread);
    }
}

static SignalSet mask_in_force(const ThreadSignals *signals)
{
    return signals->has_wait_mask ? signals->wait_mask : signals->mask;
}

static bool take_next(ThreadSignals *signals, siginfo_t *info)
{
    if (signals->caught.si_signo) {
        *info = signals->caught;
        signals->caught.si_signo = 0;
        return true;
    }
    SignalSet due = signals->held_set & ~mask_in_force(signals);
    if (!due)
        return false;
    *info = signals->held[__builtin_ctzll(due) + 1];
    signals->held_set &= ~SIGNAL_BIT(info->si_signo);
    return true;
}

void signals_deliver(GuestThread *thread)
{
    ThreadSignals *signals = &thread->signals;
    while (signals_are_due(signals)) {
        signals_pause(thread);
        signals->attention = false;
        atomic_signal_fence(memory_order_seq_cst);
        siginfo_t info;
        if (take_next(signals, &info) && gets_past_tools(thread, &info))
            deliver(thread, &info, mask_in_force(signals));
        signals->has_wait_mask = false;
        signals_resume(thread);
    }
}

bool signals_interrupt_is_visible(GuestThread *thread)
{
    ThreadSignals *signals = &thread->signals;
    bool is_visible = !signals->attention || signals->caught.si_signo;
    process_lock();
    for (SignalSet due = signals->held_set & ~mask_in_force(signals); due; due &= due - 1)
        is_visible |= signal_action(__builtin_ctzll(due) + 1).handler != HANDLER_IGNORE;
    process_unlock();
    return is_visible;
}

static siginfo_t fault_info(int number, int code, uint64_t address)
{
    siginfo_t info;
    memset(&info, 0, sizeof info);
    info.si_signo = number;
    info.si_code = code;
    info.si_addr = guest_pointer(address);
    return info;
}

static void note_fault(ThreadSignals *signals, uint64_t address, uint64_t class, unsigned detail)
{
    signals->fault_address = address;
    signals->fault_syndrome = class << SYNDROME_CLASS_SHIFT | SYNDROME_32_BIT_INSTRUCTION | detail;
}

/* The record decides the code, since to the guest tmemu's own memory is not mapped. */
static siginfo_t abort_info(ThreadSignals *signals, int number, uint64_t address, unsigned class, unsigned detail)
{
    bool is_forbidden = number == SIGSEGV && guest_memory_is_mapped(address);
    note_fault(signals, address, class, detail | (is_forbidden ? STATUS_PERMISSION_FAULT : STATUS_TRANSLATION_FAULT));
    if (number == SIGBUS)
        return fault_info(SIGBUS, BUS_ADRERR, address);
    return fault_info(SIGSEGV, is_forbidden ? SEGV_ACCERR : SEGV_MAPERR, address);
}

static siginfo_t describe_stop(ThreadSignals *signals, const Stop *stop, uint64_t pc)
{
    unsigned direction = stop->is_write ? SYNDROME_WRITE : 0;
    switch (stop->kind) {
    case STOP_FAULT:
        return abort_info(signals, stop->signal, stop->address, CLASS_DATA_ABORT, direction);
    case STOP_FETCH_FAULT:
        return abort_info(signals, guest_memory_is_executable(pc) ? SIGBUS : SIGSEGV, pc, CLASS_INSTRUCTION_ABORT, 0);
    case STOP_MISALIGNED:
        if (pc % sizeof(uint32_t)) {
            note_fault(signals, 0, CLASS_PC_ALIGNMENT, 0);
            return fault_info(SIGBUS, BUS_ADRALN, pc);
        }
        note_fault(signals, stop->address, CLASS_DATA_ABORT, direction | STATUS_ALIGNMENT_FAULT);
        return fault_info(SIGBUS, BUS_ADRALN, stop->address);
    case STOP_BREAKPOINT:
        return fault_info(SIGTRAP, TRAP_BRKPT, pc);
    default:
        signals->fault_address = signals->fault_syndrome = 0;
        return fault_info(SIGILL, ILL_ILLOPC, pc);
    }
}

void signals_raise_fault(GuestThread *thread, const Stop *stop)
{
    /* A signal that came first goes first, and the instruction faults again after its handler. */
    if (!signals_pause(thread))
        return;
    siginfo_t info = describe_stop(&thread->signals, stop, thread->cpu->core.registers.pc);
    if (gets_past_tools(thread, &info))
        force(thread,
              &(FatalSignal){ .info = &info, .is_fault = true, .is_write = stop->is_write, .cpu = thread->cpu });
    signals_resume(thread);
}
