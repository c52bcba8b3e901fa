/* Sleeps for a length of time. One that starts again after a debugger's stop sleeps only for the rest, as on Linux. */
#include "syscalls/calls/call.h"

#include <time.h>

enum {
    NANOSECONDS = 1000000000,
    LONGEST_SECONDS = INT32_MAX,
};

static int64_t nanoseconds_of(struct timespec time)
{
    return time.tv_sec * NANOSECONDS + time.tv_nsec;
}

static int64_t sleep_for(Syscall *call, unsigned index)
{
    CutSleep *cut = &call->thread->signals.cut_sleep;
    uint64_t request = call->args[index];
    struct timespec length, now;

    if (!COPY_IN(&length, request) || (uint64_t)length.tv_sec > LONGEST_SECONDS ||
        (uint64_t)length.tv_nsec >= NANOSECONDS)
        return syscall_forward(call);
    clock_gettime(CLOCK_MONOTONIC, &now);
    if (cut->request == request) {
        int64_t left = MAX(cut->deadline - nanoseconds_of(now), 0);
        length = (struct timespec){ left / NANOSECONDS, left % NANOSECONDS };
    }
    call->args[index] = (uintptr_t)&length;
    int64_t result = syscall_forward(call);
    call->args[index] = request;
    *cut = (CutSleep){ result == -EINTR || result == RESULT_RESTART ? request : 0,
                       nanoseconds_of(now) + nanoseconds_of(length) };
    return result;
}

int64_t sys_nanosleep(Syscall *call)
{
    return sleep_for(call, 0);
}

int64_t sys_clock_nanosleep(Syscall *call)
{
    clockid_t clock = (clockid_t)call->args[0];
    bool is_real_time = clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC || clock == CLOCK_BOOTTIME;

    return is_real_time && !(call->args[1] & TIMER_ABSTIME) ? sleep_for(call, 2) : syscall_forward(call);
}
