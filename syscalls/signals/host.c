/*
 * The host's handlers, actions and masks, kept in step with the guest's.
 *
 * The host kernel queues signals, picks their thread and takes most default actions. tmemu takes over one signal at a
 * time: the handler stores it, and returns with all others blocked until the thread has delivered it.
 *
 * Invariant: while `attention` is set, the host blocks every signal but the runtime's. Only host_call() changes the
 * host's mask, and it refuses while `attention` is set. So `caught` is never overwritten, and a signal is always
 * delivered under the mask that let it in.
 * Tested by tests/guests/signals.c.
 */
#include "syscalls/calls/host_call.h"
#include "syscalls/process/debugger.h"
#include "syscalls/tool.h"

#include <errno.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

/* glibc's sigaction() refuses signals 32 and 33, which the guest's own glibc needs. */
void host_signal_return(void);
__asm__(".pushsection .text\n"
        "   nop\n"
        "host_signal_return:\n"
        "   movq $" G_STRINGIFY(SYS_rt_sigreturn) ", %rax\n"
                                                  "   syscall\n"
                                                  ".popsection\n");

static void host_sigaction(int number, const SignalAction *action, SignalAction *old)
{
    syscall(SYS_rt_sigaction, number, action, old, sizeof(SignalSet));
}

void host_signal_requeue(const siginfo_t *info)
{
    syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), info->si_signo, info);
}

void host_signal_hand_back(int number)
{
    /* With this code the mark survives a full queue. */
    siginfo_t marked = { .si_signo = number, .si_errno = TRACE_MARK_DELIVERED, .si_code = SI_USER };

    if (syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), number, &marked) != 0)
        tgkill(getpid(), gettid(), number);
}

bool signals_summon(pid_t process, pid_t tid)
{
    siginfo_t info = { .si_signo = SIGTRAP, .si_errno = TRACE_MARK_SUMMONS, .si_code = SI_QUEUE };
    return syscall(SYS_rt_tgsigqueueinfo, process, tid, info.si_signo, &info) == 0;
}

void host_signal_raise_by_default(int number)
{
    SignalSet only = SIGNAL_BIT(number);
    host_sigaction(number, &(SignalAction){ .handler = HANDLER_DEFAULT }, NULL);
    host_signal_hand_back(number);
    syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &only, NULL, sizeof only);
}

static _Noreturn void crash(const siginfo_t *info, const ucontext_t *context)
{
    dprintf(STDERR_FILENO, "tmemu: internal error: %s at host pc %#llx, address %p; please report it\n",
            linux_signal_name(info->si_signo), context->uc_mcontext.gregs[REG_RIP], info->si_addr);
    process_die_quietly(SIGABRT);
}

/* Returns true if the signal was tmemu's own. */
static bool handle_own_signal(GuestThread *thread, const siginfo_t *info, ucontext_t *context)
{
    /* A crash handler may send itself the very siginfo_t of a fault. */
    bool is_fault = info->si_code > 0;
    if (is_fault && host_call_just_returned(context))
        return false;
    if (is_fault && tracee_owns_trap(context))
        return true;
    if ((is_fault && guest_access_recover(context)) || (thread && vcpu_handle_signal(thread->vcpu, info, context)))
        return true;
    if (is_fault)
        crash(info, context);
    return false;
}

static void catch_for_guest(GuestThread *thread, const siginfo_t *info, ucontext_t *context)
{
    ThreadSignals *signals = &thread->signals;
    SignalSet bit = SIGNAL_BIT(info->si_signo);
    if (!(bit & RUNTIME_SIGNALS))
        signals->caught = *info;
    else if (info->si_errno == TRACE_MARK_SUMMONS)
        signals->is_summoned = true;
    else if (!debugger_is_recalling(info) && !(atomic_fetch_or(&signals->held_set, bit) & bit))
        signals->held[info->si_signo] = *info;
    signals->attention = true;
    host_call_cancel(context);
    vcpu_interrupt(thread->vcpu, context);
}

static void on_host_signal(int number, siginfo_t *info, void *untyped_context)
{
    ucontext_t *context = untyped_context;
    GuestThread *thread = current_thread;
    int saved_errno = errno;
    if (!(SIGNAL_BIT(number) & RUNTIME_SIGNALS) || !handle_own_signal(thread, info, context)) {
        /* A stand-in shares `current_thread` with its child. */
        if (thread && current_stand_in && current_stand_in->tid == gettid() && thread->tid != gettid())
            thread = thread->suspended_parent;
        SignalSet blocked = thread ? ~RUNTIME_SIGNALS : ~(SignalSet)0;
        memcpy(&context->uc_sigmask, &blocked, sizeof blocked);
        if (thread)
            catch_for_guest(thread, info, context);
        else
            host_signal_requeue(info); /* glibc starts a thread with signal 32 unblocked. */
    }
    errno = saved_errno;
}

SignalSet signals_caught_by_default(void)
{
    const SignalSet harmless = SIGNAL_BIT(SIGCHLD) | SIGNAL_BIT(SIGCONT) | SIGNAL_BIT(SIGURG) | SIGNAL_BIT(SIGWINCH) |
                               SIGNAL_BIT(SIGTSTP) | SIGNAL_BIT(SIGTTIN) | SIGNAL_BIT(SIGTTOU);
    FOR_TOOLS_WITH (tool, sees_every_end)
        return ~(harmless | UNBLOCKABLE_SIGNALS);
    return CORE_SIGNALS;
}

static SignalAction host_action_for(int number, const SignalAction *guest)
{
    SignalAction host = { .handler = guest->handler, .flags = guest->flags & (SA_NOCLDSTOP | SA_NOCLDWAIT) };
    SignalSet caught_anyway = guest->handler == HANDLER_DEFAULT ? signals_caught_by_default() : RUNTIME_SIGNALS;
    bool is_handled = guest->handler > HANDLER_IGNORE;
    if (is_handled || SIGNAL_BIT(number) & caught_anyway) {
        host.handler = (uintptr_t)on_host_signal;
        host.flags |= SA_SIGINFO | SA_ONSTACK | ACTION_HAS_RESTORER;
        host.flags |= is_handled ? guest->flags & SA_RESTART : SA_RESTART;
        host.restorer = (uintptr_t)host_signal_return;
        host.mask = ~(SignalSet)0;
    }
    return host;
}

SignalAction signal_action(int number)
{
    SignalActions *actions = current_process()->actions;
    if (!(actions->known & SIGNAL_BIT(number))) {
        host_sigaction(number, NULL, &actions->of[number]);
        actions->known |= SIGNAL_BIT(number);
    }
    return actions->of[number];
}

void signal_set_action(int number, const SignalAction *action)
{
    SignalActions *actions = current_process()->actions;
    SignalAction host = host_action_for(number, action);
    actions->of[number] = *action;
    actions->known |= SIGNAL_BIT(number);
    host_sigaction(number, &host, NULL);
}

void signals_init(GuestThread *thread)
{
    for (int number = 1; number <= LAST_SIGNAL; number++) {
        if (!(SIGNAL_BIT(number) & signals_caught_by_default()))
            continue;
        SignalAction inherited, host = host_action_for(number, &(SignalAction){ .handler = HANDLER_DEFAULT });
        host_sigaction(number, &host, &inherited);
        thread->process->actions->known |= SIGNAL_BIT(number);
        if (inherited.handler == HANDLER_IGNORE)
            signal_set_action(number, &inherited);
    }
    SignalSet unblocked = RUNTIME_SIGNALS;
    uint64_t args[SYSCALL_ARGS] = { SIG_UNBLOCK, (uintptr_t)&unblocked, (uintptr_t)&thread->signals.mask,
                                    sizeof unblocked };
    host_call(&(sig_atomic_t){ false }, SYS_rt_sigprocmask, args);
    if (tracee_is_summoned_at_start)
        signals_summon(getpid(), gettid());
}

void signals_expose_ignored(bool expose)
{
    process_lock();
    for (int number = 1; number <= LAST_SIGNAL; number++) {
        if (SIGNAL_BIT(number) & RUNTIME_SIGNALS && signal_action(number).handler == HANDLER_IGNORE) {
            SignalAction guest = signal_action(number), host = host_action_for(number, &guest);
            host_sigaction(number, expose ? &guest : &host, NULL);
        }
    }
    process_unlock();
}

static bool set_host_mask(GuestThread *thread, SignalSet mask)
{
    const uint64_t args[SYSCALL_ARGS] = { SIG_SETMASK, (uintptr_t)&mask, 0, sizeof mask };
    return host_call(&thread->signals.attention, SYS_rt_sigprocmask, args) != RESULT_RESTART;
}

bool signals_set_mask(GuestThread *thread, SignalSet mask)
{
    mask &= ~UNBLOCKABLE_SIGNALS;
    if (mask != thread->signals.mask && !set_host_mask(thread, mask & ~RUNTIME_SIGNALS))
        return false;
    thread->signals.mask = mask;
    return true;
}

bool signals_pause(GuestThread *thread)
{
    return set_host_mask(thread, ~RUNTIME_SIGNALS);
}

bool signals_pause_all(GuestThread *thread)
{
    return set_host_mask(thread, ~(SignalSet)0);
}

void signals_allow_faults(void)
{
    SignalSet faults = SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS);
    const uint64_t args[SYSCALL_ARGS] = { SIG_UNBLOCK, (uintptr_t)&faults, 0, sizeof faults };
    host_call(&(sig_atomic_t){ false }, SYS_rt_sigprocmask, args);
}

bool signals_expose(GuestThread *thread)
{
    ThreadSignals *signals = &thread->signals;
    if (!set_host_mask(thread, signals->mask))
        return false;
    for (int number = 1; number < (int)G_N_ELEMENTS(signals->held); number++) {
        if (signals->held_set & signals->mask & SIGNAL_BIT(number)) {
            siginfo_t info = signals->held[number];
            signals->held_set &= ~SIGNAL_BIT(number);
            uint64_t args[SYSCALL_ARGS] = { getpid(), gettid(), number, (uintptr_t)&info };
            host_call(&(sig_atomic_t){ false }, SYS_rt_tgsigqueueinfo, args);
        }
    }
    return true;
}

void signals_resume(GuestThread *thread)
{
    set_host_mask(thread, thread->signals.mask & ~RUNTIME_SIGNALS);
}
