/*
 * The calls that wait in the host's kernel with a timeout. The host is given none: when the scheduler's clock reaches
 * the deadline, the call is interrupted, and made once more with a timeout of zero.
 */
#include "syscalls/scheduled/internal.h"

enum {
    NANOSECONDS_PER_MILLISECOND = 1000000,
};

typedef struct TimedCall {
    uint8_t timeout, mask; /* The numbers of these arguments. */
    bool is_in_milliseconds, is_updated;
    bool is_mask_in_pair;
} TimedCall;

static int64_t read_timeout(const Syscall *call, const TimedCall *how, uint64_t *time)
{
    uint64_t given = call->args[how->timeout];

    *time = UINT64_MAX;
    if (how->is_in_milliseconds && (int)given >= 0)
        *time = (uint64_t)(int)given * NANOSECONDS_PER_MILLISECOND;
    return how->is_in_milliseconds || !given ? 0 : copy_in_time(time, given);
}

/* The signal that ends the wait must neither be blocked nor be waited for. */
static int64_t wait_until(Syscall call, const TimedCall *how, uint64_t deadline)
{
    uint64_t *mask_address = &call.args[how->mask], pair[2];
    SignalSet mask;

    if (how->is_mask_in_pair && *mask_address && COPY_IN(&pair, *mask_address)) {
        *mask_address = (uintptr_t)pair;
        mask_address = &pair[0];
    }
    if (*mask_address && COPY_IN(&mask, *mask_address)) {
        mask &= ~SIGNAL_BIT(VCPU_NUDGE_SIGNAL);
        *mask_address = (uintptr_t)&mask;
    }
    call.args[how->timeout] = how->is_in_milliseconds ? UINT64_MAX : 0;
    task_of(&call)->wait.deadline = deadline;
    int64_t result = serve_as_usual(&call);
    task_of(&call)->wait.deadline = NO_DEADLINE;
    return result;
}

static int64_t serve_timed(Syscall *call, const TimedCall *how)
{
    uint64_t time, address = call->args[how->timeout];
    int64_t result = read_timeout(call, how, &time);

    if (result || time == 0 || time == UINT64_MAX)
        return result ? result : serve_as_usual(call);
    uint64_t deadline = saturated_sum(scheduler->now, time);
    struct timespec left = { 0 };
    result = wait_until(*call, how, deadline);
    if (result == -EINTR && task_of(call)->wait.end == WAIT_TIMED_OUT && !call->thread->signals.attention) {
        call->args[how->timeout] = how->is_in_milliseconds ? 0 : (uintptr_t)&left;
        result = serve_as_usual(call);
    }
    left = timespec_of(time_until(deadline));
    if (how->is_updated)
        COPY_OUT(address, &left);
    return result;
}

int64_t scheduled_ppoll(Syscall *call)
{
    return serve_timed(call, &(TimedCall){ .timeout = 2, .mask = 3, .is_updated = true });
}

int64_t scheduled_pselect6(Syscall *call)
{
    return serve_timed(call, &(TimedCall){ .timeout = 4, .mask = 5, .is_updated = true, .is_mask_in_pair = true });
}

int64_t scheduled_epoll_pwait(Syscall *call)
{
    return serve_timed(call, &(TimedCall){ .timeout = 3, .mask = 4, .is_in_milliseconds = true });
}

int64_t scheduled_epoll_pwait2(Syscall *call)
{
    return serve_timed(call, &(TimedCall){ .timeout = 3, .mask = 4 });
}

int64_t scheduled_rt_sigtimedwait(Syscall *call)
{
    int64_t result = serve_timed(call, &(TimedCall){ .timeout = 2, .mask = 0 });
    siginfo_t info;

    if (result > 0 && call->args[1] && COPY_IN(&info, call->args[1])) {
        ids_in_signal_for_guest(&info);
        COPY_OUT(call->args[1], &info);
    }
    return result;
}
