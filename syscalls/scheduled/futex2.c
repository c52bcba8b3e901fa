/* futex_wake(), futex_wait() and futex_requeue(), as the operations of futex() that do the same. */
#include "syscalls/scheduled/internal.h"

#include <linux/futex.h>

/* Only words of 32 bits exist. */
static bool are_valid(uint32_t flags, uint64_t value)
{
    return (flags & ~FUTEX_PRIVATE_FLAG) == FUTEX_32 && value <= UINT32_MAX;
}

static int64_t serve_as_futex(const Syscall *call, const uint64_t args[SYSCALL_ARGS])
{
    Syscall futex = { .thread = call->thread, .row = syscall_row(GUEST_NR_futex) };

    memcpy(futex.args, args, sizeof futex.args);
    return scheduled_futex(&futex);
}

int64_t scheduled_futex_wake(Syscall *call)
{
    uint64_t mask = call->args[1];
    uint32_t count = call->args[2], flags = call->args[3];

    if (!are_valid(flags, mask) || !mask)
        return -EINVAL;
    if (count == 0) /* futex() would wake one. */
        return 0;
    return serve_as_futex(
        call, (uint64_t[]){ call->args[0], FUTEX_WAKE_BITSET | (flags & FUTEX_PRIVATE_FLAG), count, 0, 0, mask });
}

int64_t scheduled_futex_wait(Syscall *call)
{
    uint64_t value = call->args[1], mask = call->args[2], timeout = call->args[4];
    uint32_t flags = call->args[3];
    clockid_t clock = timeout ? (clockid_t)call->args[5] : CLOCK_MONOTONIC;

    if (!are_valid(flags, value | mask) || (clock != CLOCK_MONOTONIC && clock != CLOCK_REALTIME))
        return -EINVAL;
    uint64_t operation =
        FUTEX_WAIT_BITSET | (flags & FUTEX_PRIVATE_FLAG) | (clock == CLOCK_REALTIME ? FUTEX_CLOCK_REALTIME : 0);
    return serve_as_futex(call, (uint64_t[]){ call->args[0], operation, value, timeout, 0, mask });
}

int64_t scheduled_futex_requeue(Syscall *call)
{
    struct futex_waitv pair[2];

    if ((uint32_t)call->args[1] || !call->args[0])
        return -EINVAL;
    if (!COPY_IN(&pair, call->args[0]))
        return -EFAULT;
    for (size_t i = 0; i < G_N_ELEMENTS(pair); i++)
        if (!are_valid(pair[i].flags, pair[i].val) || pair[i].__reserved || pair[i].flags != pair[0].flags)
            return -EINVAL;
    return serve_as_futex(call, (uint64_t[]){ (uintptr_t)guest_pointer(pair[0].uaddr),
                                              FUTEX_CMP_REQUEUE | (pair[0].flags & FUTEX_PRIVATE_FLAG), call->args[2],
                                              call->args[3], (uintptr_t)guest_pointer(pair[1].uaddr), pair[0].val });
}
