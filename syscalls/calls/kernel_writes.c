#include "syscalls/calls/kernel_writes.h"

#include "htm/pages/access.h"

#include <linux/futex.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

static void note_vector(uint64_t address, uint64_t count, uint64_t bytes)
{
    struct iovec piece;
    for (uint64_t i = 0; i < count && bytes > 0 && COPY_IN(&piece, address + i * sizeof piece); i++) {
        uint64_t size = MIN(piece.iov_len, bytes);
        htm_note_write((uintptr_t)piece.iov_base, size);
        bytes -= size;
    }
}

static void note_message(uint64_t address, uint64_t bytes)
{
    struct msghdr message;
    if (!COPY_IN(&message, address))
        return;
    htm_note_write(address, sizeof message);
    if (message.msg_name)
        htm_note_write((uintptr_t)message.msg_name, message.msg_namelen);
    if (message.msg_control)
        htm_note_write((uintptr_t)message.msg_control, message.msg_controllen);
    note_vector((uintptr_t)message.msg_iov, message.msg_iovlen, bytes);
}

static void note_messages(uint64_t address, uint64_t count)
{
    struct mmsghdr message;
    for (uint64_t i = 0; i < count && COPY_IN(&message, address + i * sizeof message); i++)
        note_message(address + i * sizeof message, message.msg_len);
}

static void note_futex(const uint64_t *args)
{
    switch ((int)args[1] & FUTEX_CMD_MASK) {
    case FUTEX_LOCK_PI:
    case FUTEX_LOCK_PI2:
    case FUTEX_TRYLOCK_PI:
    case FUTEX_UNLOCK_PI:
        htm_note_write(args[0], sizeof(uint32_t));
        break;
    case FUTEX_WAKE_OP:
    case FUTEX_WAIT_REQUEUE_PI:
    case FUTEX_CMP_REQUEUE_PI:
        htm_note_write(args[4], sizeof(uint32_t));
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

void note_kernel_writes(const Syscall *call, uint64_t result)
{
    for (unsigned i = 0; i < SYSCALL_ARGS; i++) {
        const SyscallArgument *argument = &call->row->arguments[i];
        const uint64_t *value = &call->args[i];
        if (!argument->is_written || !*value)
            continue;
        switch (argument->kind) {
        case ARG_BUFFER:
            htm_note_write(*value, buffer_size(call, argument, result));
            break;
        case ARG_VECTOR:
            note_vector(*value, value[1], result);
            break;
        case ARG_MESSAGE:
            note_message(*value, result);
            break;
        case ARG_MESSAGES:
            note_messages(*value, result);
            break;
        case ARG_FUTEX:
            note_futex(value);
            break;
        case ARG_IOCTL:
            if (_IOC_DIR(value[-1]) & _IOC_READ)
                htm_note_write(*value, _IOC_SIZE(value[-1]));
            break;
        default:
            break;
        }
    }
}
