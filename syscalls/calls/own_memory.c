/* Calls that may use /proc/PID/mem. The kernel does the cache maintenance for a write, as it does for ptrace(). */
#include "htm/pages/access.h"
#include "runtime/runtime.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/proc.h"
#include "syscalls/process/peer.h"
#include "syscalls/ptrace/memory.h"

/* `offset` is -1 for the file's own position. */
static int64_t write_at(Syscall *call, int64_t offset)
{
    int fd = (int)call->args[0];
    int64_t written = syscall_forward(call);
    bool is_own;
    pid_t owner = written > 0 ? proc_memory_owner(fd, &is_own) : 0;

    if (!owner)
        return written;
    uint64_t address = offset == -1 ? lseek(fd, 0, SEEK_CUR) - written : offset;
    if (is_own) {
        htm_note_write(host_address(address), written);
        runtime_invalidate(guest_address(address), written);
    } else {
        traced_memory_announce_write(owner, address, written);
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

/* The offset is an address, which may be a folded one. */
static void fold_offset(Syscall *call)
{
    bool is_own;
    pid_t owner = call->args[3] & FOLD_BIT ? proc_memory_owner((int)call->args[0], &is_own) : 0;

    if (owner)
        call->args[3] = is_own ? host_address(call->args[3]) : peer_host_address(owner, call->args[3]);
}

int64_t sys_pread64(Syscall *call)
{
    fold_offset(call);
    return syscall_forward(call);
}

int64_t sys_pwrite64(Syscall *call)
{
    fold_offset(call);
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
