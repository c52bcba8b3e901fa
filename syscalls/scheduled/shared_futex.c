/*
 * Futexes in shared memory stay the host's, so that programs outside the run can use them too. A wait is a call that
 * sleeps in the kernel, as in blocking.c, and its timeout is the scheduler's.
 */
#include "syscalls/scheduled/internal.h"

int64_t shared_futex_serve(Syscall *call, uint64_t deadline)
{
    /* With no timeout at all, the kernel would restart the wait when the scheduler interrupts it. */
    static const struct timespec never = { .tv_sec = INT64_MAX };
    Task *task = task_of(call);

    if (deadline == NO_DEADLINE)
        return serve_as_usual(call);
    call->args[3] = (uintptr_t)&never;
    task->wait.deadline = deadline;
    int64_t result = serve_as_usual(call);
    task->wait.deadline = NO_DEADLINE;
    return result == -EINTR && task->wait.end == WAIT_TIMED_OUT ? -ETIMEDOUT : result;
}
