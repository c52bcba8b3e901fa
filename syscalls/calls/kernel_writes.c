#include "syscalls/calls/kernel_writes.h"

#include "htm/pages/access.h"

#include <linux/futex.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

static void note_vector(WriteVisitor visit, uint64_t address, uint64_t count, uint64_t bytes)
{
    struct iovec piece;
    for (uint64_t i = 0; i < count && bytes > 0 && COPY_IN(&piece, address + i * sizeof piece); i++) {
        uint64_t size = MIN(piece.iov_len, bytes);
        visit((uintptr_t)piece.iov_base, size);
        bytes -= size;
    }
}

static void note_message(WriteVisitor visit, uint64_t address, uint64_t bytes)
{
    struct msghdr message;
    if (!COPY_IN(&message, address))
        return;
    visit(address, sizeof message);
    if (message.msg_name)
        visit((uintptr_t)message.msg_name, message.msg_namelen);
    if (message.msg_control)
        visit((uintptr_t)message.msg_control, message.msg_controllen);
    note_vector(visit, (uintptr_t)message.msg_iov, message.msg_iovlen, bytes);
}

static void note_messages(WriteVisitor visit, uint64_t address, uint64_t count, bool is_done)
{
    struct mmsghdr message;
    for (uint64_t i = 0; i < count && COPY_IN(&message, address + i * sizeof message); i++)
        note_message(visit, address + i * sizeof message, is_done ? message.msg_len : UINT64_MAX);
}

static void note_futex(WriteVisitor visit, const uint64_t *args)
{
    switch ((int)args[1] & FUTEX_CMD_MASK) {
    case FUTEX_LOCK_PI:
    case FUTEX_LOCK_PI2:
    case FUTEX_TRYLOCK_PI:
    case FUTEX_UNLOCK_PI:
        visit(args[0], sizeof(uint32_t));
        break;
    case FUTEX_WAKE_OP:
    case FUTEX_WAIT_REQUEUE_PI:
    case FUTEX_CMP_REQUEUE_PI:
        visit(args[4], sizeof(uint32_t));
        break;
    default:
        break;
    }
}

static uint64_t buffer_size(const Syscall *call, const SyscallArgument *argument, uint64_t result)
{
    uint64_t count = (uint32_t)call->args[argument->count];
    if (argument->is_filled)
        count = MIN(count, result);
    return argument->size + argument->unit * count;
}

void visit_kernel_writes(const Syscall *call, uint64_t result, WriteVisitor visit)
{
    for (unsigned i = 0; i < SYSCALL_ARGS; i++) {
        const SyscallArgument *argument = &call->row->arguments[i];
        const uint64_t *value = &call->args[i];
        if (!argument->is_written || !*value)
            continue;
        switch (argument->kind) {
        case ARG_BUFFER:
            visit(*value, buffer_size(call, argument, result));
            break;
        case ARG_VECTOR:
            note_vector(visit, *value, value[1], result);
            break;
        case ARG_MESSAGE:
            note_message(visit, *value, result);
            break;
        case ARG_MESSAGES:
            note_messages(visit, *value, MIN(result, (uint32_t)value[1]), result != ANY_RESULT);
            break;
        case ARG_FUTEX:
            note_futex(visit, value);
            break;
        case ARG_IOCTL:
            if (_IOC_DIR(value[-1]) & _IOC_READ)
                visit(*value, _IOC_SIZE(value[-1]));
            break;
        default:
            break;
        }
    }
}

void note_kernel_writes(const Syscall *call, uint64_t result)
{
    visit_kernel_writes(call, result, htm_note_write);
}
