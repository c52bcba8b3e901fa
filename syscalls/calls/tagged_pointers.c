#include "syscalls/calls/tagged_pointers.h"

#include <sys/socket.h>
#include <sys/uio.h>

static void *pointer_without_tag(void *pointer)
{
    return guest_pointer(without_tag((uintptr_t)pointer));
}

/* Returns the copy, or the original if the kernel is going to refuse it. */
static struct iovec *copy_vector(struct iovec copy[UIO_MAXIOV], uint64_t address, uint64_t count)
{
    if (count > UIO_MAXIOV || !guest_read(copy, address, count * sizeof *copy))
        return guest_pointer(address);
    for (uint64_t i = 0; i < count; i++)
        copy[i].iov_base = pointer_without_tag(copy[i].iov_base);
    return copy;
}

static int64_t handle_with_message(Syscall *call, unsigned index, int64_t (*handle)(Syscall *call))
{
    uint64_t address = call->args[index];
    struct iovec vector[UIO_MAXIOV];
    struct msghdr given;
    if (!COPY_IN(&given, address))
        return -EFAULT;
    struct msghdr copy = given;
    copy.msg_name = pointer_without_tag(given.msg_name);
    copy.msg_control = pointer_without_tag(given.msg_control);
    copy.msg_iov = copy_vector(vector, without_tag((uintptr_t)given.msg_iov), given.msg_iovlen);
    call->args[index] = (uintptr_t)&copy;
    int64_t result = handle(call);

    given.msg_namelen = copy.msg_namelen;
    given.msg_controllen = copy.msg_controllen;
    given.msg_flags = copy.msg_flags;
    return result < 0 || !call->row->arguments[index].is_written || COPY_OUT(address, &given) ? result : -EFAULT;
}

int64_t handle_without_tags(Syscall *call, int64_t (*handle)(Syscall *call))
{
    struct iovec vector[UIO_MAXIOV];
    int message_index = -1;
    for (int i = 0; i < SYSCALL_ARGS; i++) {
        ArgumentKind kind = call->row->arguments[i].kind;
        uint64_t *argument = &call->args[i];
        /* Some of these kinds may be plain numbers too. */
        if (kind >= ARG_FIRST_POINTER && guest_memory_is_mapped(without_tag(*argument)))
            *argument = without_tag(*argument);
        if (kind == ARG_VECTOR)
            *argument = (uintptr_t)copy_vector(vector, *argument, argument[1]);
        if (kind == ARG_MESSAGE)
            message_index = i;
    }
    return message_index < 0 ? handle(call) : handle_with_message(call, message_index, handle);
}
