#include "syscalls/calls/sleep.h"

#include "syscalls/process/thread.h"

#include <linux/futex.h>

enum {
    FUTEX_TIMEOUT_ARGUMENT = 3
};

typedef struct Sleep {
    uint64_t args[SYSCALL_ARGS];
    struct timespec copies[SYSCALL_ARGS]; /* Of what they point to. Nothing is larger. */
    uint64_t futex;
} Sleep;

static bool copy_input(Sleep *sleep, unsigned index, size_t size)
{
    uint64_t address = sleep->args[index];

    if (address)
        sleep->args[index] = (uintptr_t)&sleep->copies[index];
    return !address || (size <= sizeof *sleep->copies && guest_read(&sleep->copies[index], address, size));
}

static bool prepare_futex_wait(Sleep *sleep)
{
    int operation = (int)sleep->args[1] & FUTEX_CMD_MASK;

    sleep->futex = sleep->args[0];
    return (operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET) &&
           copy_input(sleep, FUTEX_TIMEOUT_ARGUMENT, sizeof(struct timespec));
}

/* Returns whether the call, with these arguments, has nothing to write. */
static bool prepare_wait(Sleep *sleep, const SyscallRow *row)
{
    for (unsigned i = 0; i < SYSCALL_ARGS; i++) {
        const SyscallArgument *argument = &row->arguments[i];
        if (argument->kind == ARG_BUFFER &&
            (argument->is_written ? sleep->args[i] != 0 : !copy_input(sleep, i, argument->size)))
            return false;
    }
    return true;
}

static bool prepare_sleep(Sleep *sleep, const Syscall *call)
{
    if (!(call->row->traits & CALL_MAY_IDLE))
        return false;
    memcpy(sleep->args, call->args, sizeof sleep->args);
    sleep->futex = 0;
    return call->row->arguments[0].kind == ARG_FUTEX ? prepare_futex_wait(sleep) : prepare_wait(sleep, call->row);
}

int64_t host_call_or_sleep(Syscall *call)
{
    GuestThread *thread = call->thread;
    Sleep sleep;

    if (!prepare_sleep(&sleep, call))
        return host_call(&thread->signals.attention, call->row->host_number, call->args);
    for (;;) {
        vcpu_fall_asleep(thread->vcpu, sleep.futex, (uint32_t)call->args[2]);
        int64_t result = host_call(&thread->signals.attention, call->row->host_number, sleep.args);
        if (!vcpu_wake_up(thread->vcpu) || result != -EAGAIN)
            return result;
    }
}

/* The kernel keeps using the buffers after these two have returned. */

int64_t sys_io_setup(Syscall *call)
{
    vcpu_forbid_solos();
    return syscall_forward(call);
}

int64_t sys_vmsplice(Syscall *call)
{
    return sys_io_setup(call);
}
