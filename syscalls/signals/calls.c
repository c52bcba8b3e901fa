/* The system calls that set actions and masks, that signal one thread, and that wait under a mask of their own. */
#include "syscalls/calls/call.h"

static const uint64_t KNOWN_ACTION_FLAGS = SA_NOCLDSTOP | SA_NOCLDWAIT | SA_SIGINFO | SA_ONSTACK | SA_RESTART |
                                           SA_NODEFER | SA_RESETHAND | ACTION_HAS_RESTORER | ACTION_EXPOSES_TAGS;

int64_t sys_rt_sigaction(Syscall *call)
{
    int number = (int)call->args[0];
    uint64_t new_address = call->args[1], old_address = call->args[2];
    SignalAction action;
    if (call->args[3] != sizeof(SignalSet))
        return -EINVAL;
    if (new_address && !COPY_IN(&action, new_address))
        return -EFAULT;
    if (number < 1 || number > LAST_SIGNAL || (new_address && SIGNAL_BIT(number) & UNBLOCKABLE_SIGNALS))
        return -EINVAL;
    /* A signal that was caught under the old action is delivered under it. */
    if (call->thread->signals.attention)
        return RESULT_RESTART;

    process_lock();
    SignalAction old = old_address ? signal_action(number) : (SignalAction){ 0 };
    if (new_address) {
        action.flags &= KNOWN_ACTION_FLAGS;
        action.mask &= ~UNBLOCKABLE_SIGNALS;
        signal_set_action(number, &action);
        if (action.handler == HANDLER_IGNORE)
            call->thread->signals.held_set &= ~SIGNAL_BIT(number);
    }
    process_unlock();
    return !old_address || COPY_OUT(old_address, &old) ? 0 : -EFAULT;
}

int64_t sys_rt_sigprocmask(Syscall *call)
{
    SignalSet old = call->thread->signals.mask, given;
    if (call->args[3] != sizeof(SignalSet))
        return -EINVAL;
    if (call->args[1]) {
        if (!COPY_IN(&given, call->args[1]))
            return -EFAULT;
        int how = (int)call->args[0];
        if (how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
            return -EINVAL;
        if (!signals_set_mask(call->thread, how == SIG_BLOCK ? old | given : how == SIG_UNBLOCK ? old & ~given : given))
            return RESULT_RESTART;
    }
    return !call->args[2] || COPY_OUT(call->args[2], &old) ? 0 : -EFAULT;
}

static bool is_runtime_signal(int number)
{
    return number > 0 && number <= LAST_SIGNAL && SIGNAL_BIT(number) & RUNTIME_SIGNALS;
}

typedef struct Sending {
    Syscall *call;
    int64_t result;
} Sending;

static void send_on_host(void *untyped_sending)
{
    Sending *sending = untyped_sending;
    sending->result = syscall_forward(sending->call);
}

static int64_t send_to_thread(Syscall *call, pid_t pid, pid_t tid, const siginfo_t *info)
{
    Sending sending = { call, 0 };

    /* In a scheduled run the target is waiting for its turn, and gets no kick. */
    if (call->thread->task || pid != getpid() || !vcpu_send_signal(tid, info, send_on_host, &sending))
        send_on_host(&sending);
    return sending.result;
}

static int64_t kill_thread(Syscall *call, pid_t pid, pid_t tid, int number)
{
    if (!is_runtime_signal(number))
        return syscall_forward(call);
    siginfo_t info = { .si_signo = number, .si_code = SI_TKILL };
    info.si_pid = getpid();
    info.si_uid = getuid();
    return send_to_thread(call, pid, tid, &info);
}

int64_t sys_tkill(Syscall *call)
{
    return kill_thread(call, getpid(), (pid_t)call->args[0], (int)call->args[1]);
}

int64_t sys_tgkill(Syscall *call)
{
    return kill_thread(call, (pid_t)call->args[0], (pid_t)call->args[1], (int)call->args[2]);
}

int64_t sys_rt_tgsigqueueinfo(Syscall *call)
{
    siginfo_t info;

    /* The kernel refuses these codes for another thread. */
    if (!is_runtime_signal((int)call->args[2]) || !COPY_IN(&info, call->args[3]) || info.si_code >= 0 ||
        info.si_code == SI_TKILL)
        return syscall_forward(call);
    info.si_signo = (int)call->args[2];
    return send_to_thread(call, (pid_t)call->args[0], (pid_t)call->args[1], &info);
}

int64_t syscall_forward_exposing_signals(Syscall *call)
{
    if (!call->thread->signals.held_set)
        return syscall_forward(call);
    int64_t result = signals_expose(call->thread) ? syscall_forward(call) : RESULT_RESTART;
    signals_resume(call->thread);
    return result;
}

int64_t sys_rt_sigpending(Syscall *call)
{
    return syscall_forward_exposing_signals(call);
}

int64_t sys_rt_sigtimedwait(Syscall *call)
{
    return syscall_forward_exposing_signals(call);
}

int64_t syscall_forward_with_mask(Syscall *call, uint64_t mask_address)
{
    ThreadSignals *signals = &call->thread->signals;
    if (!mask_address || !COPY_IN(&signals->wait_mask, mask_address))
        return syscall_forward(call);
    int64_t result = syscall_forward_exposing_signals(call);
    signals->wait_mask &= ~UNBLOCKABLE_SIGNALS;
    signals->has_wait_mask = result == -EINTR && signals->attention;
    return result;
}

/* For calls with too many arguments, which take the mask's address and size in a pair. */
static int64_t forward_with_mask_in_pair(Syscall *call, uint64_t pair_address)
{
    uint64_t mask_address;
    return syscall_forward_with_mask(call, pair_address && COPY_IN(&mask_address, pair_address) ? mask_address : 0);
}

int64_t sys_rt_sigsuspend(Syscall *call)
{
    return syscall_forward_with_mask(call, call->args[0]);
}

int64_t sys_ppoll(Syscall *call)
{
    return syscall_forward_with_mask(call, call->args[3]);
}

int64_t sys_pselect6(Syscall *call)
{
    return forward_with_mask_in_pair(call, call->args[5]);
}

int64_t sys_io_pgetevents(Syscall *call)
{
    return forward_with_mask_in_pair(call, call->args[5]);
}
