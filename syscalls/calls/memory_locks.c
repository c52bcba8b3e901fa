#include "syscalls/calls/memory_locks.h"

#include "syscalls/calls/call.h"

enum {
    LEAST_STACK = 128 << 10 /* What Linux maps below the arguments at the start. */
};

/* The MCL_ flags for new mappings, and the process that has set them: a child inherits none. */
static _Atomic int future_flags;
static _Atomic pid_t locking_process;

int64_t map_with_locks(uint64_t start, uint64_t length, int protection, int flags, int fd, uint64_t offset)
{
    int future = future_flags && locking_process == getpid() ? future_flags : 0;
    int64_t result =
        guest_memory_map(start, length, protection, future == MCL_FUTURE ? flags | MAP_LOCKED : flags, fd, offset);

    if (result >= 0 && future & MCL_ONFAULT && mlock2(guest_pointer(result), length, MLOCK_ONFAULT) != 0) {
        guest_memory_unmap(result, length);
        return -EAGAIN;
    }
    return result;
}

/* Returns false if the limit does not allow it. As on Linux, a page that cannot be filled in is no error. */
static bool lock_all(uint64_t sp, bool fills)
{
    /* Linux has mapped only as much of the stack as has been used. */
    uint64_t floor = guest_program.stack_floor, top = guest_program.stack_top;
    uint64_t used = guest_page_down(MIN(guest_program.initial_sp - LEAST_STACK, sp > floor ? sp : top));

    for (GuestMapping piece = { 0 }; guest_memory_next(piece.end, &piece);) {
        uint64_t start = piece.start >= floor && piece.start < top ? MAX(piece.start, used) : piece.start;
        if (start >= piece.end)
            continue;
        if (fills)
            mlock(guest_pointer(start), piece.end - start);
        else if (mlock2(guest_pointer(start), piece.end - start, MLOCK_ONFAULT) != 0)
            return false;
    }
    return true;
}

int64_t sys_mlockall(Syscall *call)
{
    int flags = (int)call->args[0];
    uint64_t sp = cpu_x(call->thread->cpu)[CPU_SP];

    if (flags & ~(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) || !(flags & (MCL_CURRENT | MCL_FUTURE)))
        return -EINVAL;
    if (mlock(NULL, 0) != 0 && errno == EPERM)
        return -EPERM;
    if (flags & MCL_CURRENT && !lock_all(sp, false)) {
        munlockall();
        return -ENOMEM;
    }
    if (flags & MCL_CURRENT && !(flags & MCL_ONFAULT))
        lock_all(sp, true);
    locking_process = getpid();
    future_flags = flags & MCL_FUTURE ? flags & ~MCL_CURRENT : 0;
    return 0;
}

int64_t sys_munlockall(Syscall *call)
{
    future_flags = 0;
    return syscall_forward(call);
}
