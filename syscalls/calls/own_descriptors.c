#include "syscalls/calls/own_descriptors.h"

#include "support/tree.h"
#include "syscalls/calls/call.h"

#include <fcntl.h>

int own_descriptor(OwnDescriptor which)
{
    int fd = current_process()->own_descriptors[which];
    return fd ? fd : -1;
}

static OwnDescriptor owner_of(int fd)
{
    OwnDescriptor which = 0;
    while (which < OWN_DESCRIPTOR_COUNT && (fd < 0 || own_descriptor(which) != fd))
        which++;
    return which;
}

bool is_own_descriptor(int fd)
{
    return owner_of(fd) < OWN_DESCRIPTOR_COUNT;
}

/* High enough that the guest gets the numbers it would get alone, and low enough to keep the kernel's table small. */
static int duplicate_high(int fd)
{
    int copy = -1;
    for (int lowest = FD_SETSIZE - 2 * OWN_DESCRIPTOR_COUNT; copy < 0 && lowest > STDERR_FILENO; lowest /= 2)
        copy = fcntl(fd, F_DUPFD_CLOEXEC, lowest);
    return copy;
}

void own_descriptor_adopt(OwnDescriptor which, int fd)
{
    int earlier = own_descriptor(which), copy = duplicate_high(fd);
    current_process()->own_descriptors[which] = copy < 0 ? fd : copy;
    if (copy >= 0)
        close(fd);
    if (earlier >= 0 && earlier != fd)
        close(earlier);
}

void own_descriptor_close(OwnDescriptor which)
{
    int fd = own_descriptor(which);

    current_process()->own_descriptors[which] = 0;
    if (fd >= 0)
        close(fd);
}

int64_t sys_dup3(Syscall *call)
{
    int target = (int)call->args[1];
    OwnDescriptor which = owner_of(target);
    if (which < OWN_DESCRIPTOR_COUNT) {
        own_descriptor_adopt(which, target);
        if (which == OWN_TREE && !current_stand_in)
            tree_rejoin();
        if (is_own_descriptor(target))
            return -EMFILE;
    }
    return syscall_forward(call);
}

int64_t sys_close_range(Syscall *call)
{
    unsigned first = call->args[0], last = call->args[1], flags = call->args[2];
    if (first > last)
        return -EINVAL;
    for (;;) {
        uint64_t spared = UINT64_MAX;
        for (OwnDescriptor which = 0; which < OWN_DESCRIPTOR_COUNT; which++)
            if (own_descriptor(which) >= 0 && (unsigned)own_descriptor(which) >= first)
                spared = MIN(spared, (uint64_t)own_descriptor(which));
        if (spared > first && close_range(first, MIN(last, spared - 1), (int)flags) != 0)
            return -errno;
        if (spared >= last)
            return 0;
        first = spared + 1;
    }
}
