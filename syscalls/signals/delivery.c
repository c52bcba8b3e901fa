/* Decides what a signal does to the guest: runs a handler, ends the process, or nothing. */
#include "syscalls/tool.h"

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
    if (!(action.flags & ACTION_EXPOSES_TAGS))
        signal_hide_tag(shown);
    return action;
}

/* Signals are paused. `mask` is the one in force, which the handler's own adds to. */
static bool enter_handler(GuestThread *thread, const siginfo_t *info, const SignalAction *action, SignalSet mask)
{
    tracee_enter_handler(thread);
    thread->signals.cut_sleep.request = 0;
    if (!rseq_preempt(thread) || !signal_frame_push(thread, info, action))
        return false;
    thread->signals.mask = mask | action->mask | (action->flags & SA_NODEFER ? 0 : SIGNAL_BIT(info->si_signo));
    return true;
}

static const siginfo_t no_stack = { .si_signo = SIGSEGV, .si_code = SI_KERNEL };

/* A signal that the guest can neither block nor ignore. If its handler has no stack, SIGSEGV gets a turn. */
static void force(GuestThread *thread, const FatalSignal *cause)
{
    for (FatalSignal fatal = *cause;;
         fatal = (FatalSignal){ .info = &no_stack, .is_bad_frame = true, .cpu = thread->cpu }) {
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
        /* A tracer has passed it on, or its handler was removed after the host had run ours. */
        host_signal_hand_back(info->si_signo);
    } else if (!enter_handler(thread, &shown, &action, mask)) {
        if (info->si_signo == SIGSEGV)
            process_die(&fatal);
        force(thread, &(FatalSignal){ .info = &no_stack, .is_bad_frame = true, .cpu = thread->cpu });
    }
}

/* A signal that a tracer has put in the place of another may be blocked. */
static void deliver_replacement(GuestThread *thread, const siginfo_t *info)
{
    if (thread->signals.mask & SIGNAL_BIT(info->si_signo))
        host_signal_requeue(info);
    else
        deliver(thread, info, thread->signals.mask);
}

/* Returns whether the signal is still to be delivered. The tracer may change all of it but its number. */
static bool gets_past_tracer(GuestThread *thread, siginfo_t *info)
{
    int number = info->si_signo;

    if (!thread->tracee.is_traced)
        return true;
    if (tracee_report_signal(thread, info) && info->si_signo != number)
        deliver_replacement(thread, info);
    return info->si_signo == number;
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

static void answer_summons(GuestThread *thread)
{
    siginfo_t info;

    thread->signals.is_summoned = false;
    tracer_answer_summons(&thread->process->tracer);
    if (!tracee_answer_summons(thread, &info))
        return;
    /* One that has no handler may have come in under the mask of a wait, which is about to start again. */
    process_lock();
    bool is_handled = signal_action(info.si_signo).handler > HANDLER_IGNORE;
    process_unlock();
    if (is_handled)
        deliver_replacement(thread, &info);
    else
        deliver(thread, &info, thread->signals.mask);
}

void signals_deliver(GuestThread *thread)
{
    ThreadSignals *signals = &thread->signals;
    while (signals_are_due(signals)) {
        signals_pause(thread);
        signals->attention = false;
        atomic_signal_fence(memory_order_seq_cst);
        siginfo_t info;
        if (signals->is_summoned)
            answer_summons(thread);
        if (take_next(signals, &info) && gets_past_tracer(thread, &info) && gets_past_tools(thread, &info))
            deliver(thread, &info, mask_in_force(signals));
        signals->has_wait_mask = false;
        signals_resume(thread);
    }
    thread->tracee.interrupted_pc = 0;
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

void signals_raise_fault(GuestThread *thread, const Stop *stop)
{
    /* A signal that came first goes first, and the instruction faults again after its handler. */
    if (!signals_pause(thread))
        return;
    siginfo_t info;
    FatalSignal fatal = { .info = &info, .is_fault = true, .cpu = thread->cpu };
    signal_describe_fault(thread, stop, &info, &fatal.is_write);
    if (gets_past_tracer(thread, &info) && gets_past_tools(thread, &info))
        force(thread, &fatal);
    signals_resume(thread);
}

void signals_raise_trap(GuestThread *thread, const siginfo_t *info)
{
    siginfo_t shown = *info;

    if (gets_past_tracer(thread, &shown) && gets_past_tools(thread, &shown))
        force(thread, &(FatalSignal){ .info = &shown, .cpu = thread->cpu });
    signals_resume(thread);
}

bool signals_force(GuestThread *thread, const siginfo_t *info)
{
    if (!signals_pause(thread))
        return false;
    signals_raise_trap(thread, info);
    return true;
}

void signals_raise_bad_frame(GuestThread *thread)
{
    siginfo_t info = signal_describe_bad_frame(thread);

    if (gets_past_tracer(thread, &info))
        force(thread, &(FatalSignal){ .info = &info, .is_bad_frame = true, .cpu = thread->cpu });
}
