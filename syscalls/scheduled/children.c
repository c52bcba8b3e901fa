/* The waits for a child, as waits of the scheduler's, which knows when a process of the run has ended or stopped. */
#include "syscalls/scheduled/internal.h"

#include <sys/wait.h>

/* As the kernel does, it prefers a child that is ready to a signal that has just come. */
static int64_t ask_without_waiting(Syscall call, unsigned options)
{
    static const sig_atomic_t no_signal = false;
    Task *task = task_of(&call);

    call.args[options] |= WNOHANG;
    task->attention = &no_signal;
    int64_t result = serve_as_usual(&call);
    task->attention = &call.thread->signals.attention;
    return result;
}

/* `info` is the address of waitid()'s answer, or 0 for wait4(). */
static int64_t wait_for_child(Syscall *call, unsigned options, uint64_t info)
{
    for (bool has_waited = false;; has_waited = true) {
        if (!scheduler->processes.self || processes_run_is_open(scheduler) || call->args[options] & WNOHANG)
            return serve_as_usual(call);
        int64_t result = ask_without_waiting(*call, options);
        pid_t child = 0;
        if (result != 0 || (info && COPY_IN(&child, info + offsetof(siginfo_t, si_pid)) && child))
            return result;
        if (call->thread->signals.attention)
            return !has_waited || signal_restarts_call(call->thread) ? RESULT_RESTART : -EINTR;
        scheduler_wait(task_of(call), (Wait){ .call = call->row->name, .deadline = NO_DEADLINE, .is_for_child = true });
    }
}

int64_t scheduled_wait4(Syscall *call)
{
    return wait_for_child(call, 2, 0);
}

int64_t scheduled_waitid(Syscall *call)
{
    /* Without an answer nothing tells whether a child was ready, and a descriptor may forbid waiting. */
    if (!call->args[2] || (int)call->args[0] == P_PIDFD)
        return serve_as_usual(call);
    return wait_for_child(call, 3, call->args[2]);
}
