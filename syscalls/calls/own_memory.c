/* Writes that may go to /proc/self/mem. The kernel does the cache maintenance for those, as it does for ptrace(). */
#include "htm/pages/access.h"
#include "runtime/runtime.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/proc.h"

/* `offset` is -1 for the file's own position. */
static int64_t write_at(Syscall *call, int64_t offset)
{
    int fd = (int)call->args[0];
    int64_t written = syscall_forward(call);

    if (written > 0 && proc_is_own_memory(fd)) {
        uint64_t address = offset == -1 ? lseek(fd, 0, SEEK_CUR) - written : offset;
        htm_note_write(host_address(address), written);
        runtime_invalidate(guest_address(address), written);
    }
    return written;
}

int64_t sys_write(Syscall *call)
{
    return write_at(call, -1);
}

int64_t sys_writev(Syscall *call)
{
    return write_at(call, -1);
}

int64_t sys_pwrite64(Syscall *call)
{
    return write_at(call, (int64_t)call->args[3]);
}

int64_t sys_pwritev(Syscall *call)
{
    return sys_pwrite64(call);
}

int64_t sys_pwritev2(Syscall *call)
{
    return sys_pwrite64(call);
}
