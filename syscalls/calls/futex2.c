/* The futex calls that take a list of futexes, whose addresses must become the host's. */
#include "syscalls/calls/call.h"
#include "syscalls/calls/tagged_pointers.h"

#include <linux/futex.h>

static int64_t forward_with_list(Syscall *call, unsigned count)
{
    struct futex_waitv list[FUTEX_WAITV_MAX];

    if (count > G_N_ELEMENTS(list) || !guest_read(list, call->args[0], count * sizeof *list))
        return syscall_forward(call);
    for (unsigned i = 0; i < count; i++)
        list[i].uaddr = pointer_for_host(call->thread, list[i].uaddr);
    call->args[0] = (uintptr_t)list;
    return syscall_forward(call);
}

int64_t sys_futex_waitv(Syscall *call)
{
    return forward_with_list(call, call->args[1]);
}

int64_t sys_futex_requeue(Syscall *call)
{
    return forward_with_list(call, 2);
}
