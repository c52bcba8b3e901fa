/* The calls that change the guest's mappings. */
#include "htm/settings.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/memory_limits.h"
#include "syscalls/calls/memory_locks.h"

#include <sys/shm.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>

enum {
    PROTECTION_SEMAPHORE = 0x8,    /* Accepted, and means nothing. */
    PROTECTION_BTI = 0x10,         /* Accepted if the CPU has BTI, but not enforced. */
    MAP_ONLY_ON_X86 = 0x40 | 0x80, /* MAP_32BIT and MAP_ABOVE4G */
    LARGEST_HEAP_STEP = 256 << 10,
    LAST_ADVICE = 25, /* MADV_COLLAPSE */
    ADVICE_SOFT_OFFLINE = 101,
};

static uint64_t program_break;
static GHashTable *attached_sizes; /* Of System V segments, by address. */

/* A heap that keeps growing in small steps is being filled, and one call is cheaper than a fault for each page. */
static int heap_flags(uint64_t end, uint64_t new_end)
{
    uint64_t step = new_end - end;
    bool is_filling =
        step <= LARGEST_HEAP_STEP && end - guest_program.heap_start >= 2 * step && !htm_settings.would_fault;

    return MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE | (is_filling ? MAP_POPULATE : 0);
}

int64_t sys_brk(Syscall *call)
{
    process_lock();
    if (!program_break)
        program_break = guest_program.heap_start;
    uint64_t wanted = call->args[0], end = guest_page_up(program_break), new_end = guest_page_up(wanted);
    bool is_granted = wanted >= guest_program.heap_start && new_end >= wanted;
    if (is_granted && new_end > end)
        is_granted = limits_allow(new_end - end, true) &&
                     map_with_locks(end, new_end - end, PROT_READ | PROT_WRITE, heap_flags(end, new_end), -1, 0) >= 0;
    else if (is_granted && new_end < end)
        is_granted = guest_memory_unmap(new_end, end - new_end) == 0;
    if (is_granted)
        program_break = wanted;
    uint64_t result = program_break;
    process_unlock();
    return (int64_t)result;
}

/* The host cannot refuse this for itself, since it never sees PROT_EXEC. */
static bool forbids_executing(int fd)
{
    struct statfs status;
    return fstatfs(fd, &status) == 0 && status.f_flags & ST_NOEXEC;
}

int64_t sys_mmap(Syscall *call)
{
    uint64_t start = call->args[0], length = call->args[1];
    int protection = (int)call->args[2] & MAPPING_PROTECTION, flags = (int)call->args[3] & ~MAP_ONLY_ON_X86;
    bool replaces = flags & MAP_FIXED && guest_memory_has(start, length, 0);
    if (!replaces && !limits_allow(length, protection & PROT_WRITE && (flags & MAP_TYPE) == MAP_PRIVATE))
        return -ENOMEM;
    if (protection & PROT_EXEC && !(flags & MAP_ANONYMOUS) && forbids_executing((int)call->args[4]))
        return -EPERM;
    return map_with_locks(start, length, protection, flags, (int)call->args[4], call->args[5]);
}

int64_t sys_munmap(Syscall *call)
{
    return guest_memory_unmap(call->args[0], call->args[1]);
}

int64_t sys_mprotect(Syscall *call)
{
    uint64_t start = call->args[0], length = call->args[1];
    int protection = (int)call->args[2] &
                     ~(PROTECTION_SEMAPHORE | (cpu_has(call->thread->cpu->model, FEATURE_BTI) ? PROTECTION_BTI : 0));
    /* The dynamic loader does this for a library that needs an executable stack. */
    GuestMapping stack;
    if (protection & PROT_GROWSDOWN && start >= guest_program.stack_floor && start < guest_program.stack_top &&
        guest_memory_next(start, &stack) && stack.start <= start) {
        protection &= ~PROT_GROWSDOWN;
        length += start - stack.start;
        start = stack.start;
    }
    if (protection & PROT_WRITE && !limits_allow_writing(start, length))
        return -ENOMEM;
    return guest_memory_protect(start, length, protection);
}

int64_t sys_mremap(Syscall *call)
{
    uint64_t start = call->args[0], length = call->args[1], new_length = call->args[2];
    if (new_length > length &&
        !limits_allow(new_length - length, guest_memory_is_writable(start) && !guest_memory_is_shared(start)))
        return -ENOMEM;
    return guest_memory_remap(start, length, new_length, (int)call->args[3], call->args[4]);
}

/* Later advice, such as MADV_GUARD_INSTALL, may change pages in ways that the record would not show. */
int64_t sys_madvise(Syscall *call)
{
    unsigned advice = call->args[2];

    if (advice > LAST_ADVICE && advice != MADV_HWPOISON && advice != ADVICE_SOFT_OFFLINE)
        return -EINVAL;
    return guest_memory_advise(call->args[0], call->args[1], (int)advice);
}

int64_t sys_shmat(Syscall *call)
{
    int segment = (int)call->args[0];
    struct shmid_ds status;
    if (shmctl(segment, IPC_STAT, &status) != 0)
        return -errno;
    if (!limits_allow(status.shm_segsz, false))
        return -ENOMEM;
    process_lock();
    int64_t start = guest_memory_attach(segment, call->args[1], status.shm_segsz, (int)call->args[2]);
    if (!attached_sizes)
        attached_sizes = g_hash_table_new(NULL, NULL);
    if (start >= 0)
        g_hash_table_insert(attached_sizes, GSIZE_TO_POINTER(start), GSIZE_TO_POINTER(status.shm_segsz));
    process_unlock();
    return start;
}

/* Unmapping a segment detaches it. */
int64_t sys_shmdt(Syscall *call)
{
    uint64_t start = call->args[0];
    void *size;
    process_lock();
    bool is_attached =
        attached_sizes && g_hash_table_steal_extended(attached_sizes, GSIZE_TO_POINTER(start), NULL, &size);
    int64_t result =
        is_attached && guest_memory_is_shared(start) ? guest_memory_unmap(start, (uintptr_t)size) : -EINVAL;
    process_unlock();
    return result;
}
