/* The calls on files whose flags or structures differ on the host, or whose answer would show tmemu. */
#include "syscalls/calls/call.h"
#include "syscalls/calls/paths.h"
#include "syscalls/calls/proc.h"
#include "syscalls/process/peer.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/epoll.h>
#include <sys/stat.h>

/* The four that differ use the same four bits. glibc hides the host's O_LARGEFILE. */
static const struct {
    int guest, host;
} open_flags[] = {
    { 040000, O_DIRECTORY }, { 0100000, O_NOFOLLOW }, { 0200000, O_DIRECT }, { 0400000, 0100000 }, /* O_LARGEFILE */
};

static int convert_open_flags(int flags, bool to_host)
{
    int kept = flags, converted = 0;
    for (size_t i = 0; i < G_N_ELEMENTS(open_flags); i++) {
        kept &= ~open_flags[i].guest;
        if (flags & (to_host ? open_flags[i].guest : open_flags[i].host))
            converted |= to_host ? open_flags[i].host : open_flags[i].guest;
    }
    return kept | converted;
}

int open_flags_to_host(int flags)
{
    return convert_open_flags(flags, true);
}

int open_flags_to_guest(int flags)
{
    return convert_open_flags(flags, false);
}

int64_t sys_openat(Syscall *call)
{
    int64_t result;
    if (call->path && proc_open((int)call->args[0], call->path, (int)call->args[2], &result))
        return result;
    return syscall_forward(call);
}

int64_t sys_openat2(Syscall *call)
{
    struct open_how how;
    int64_t result = copy_in_extensible(&how, sizeof how, sizeof how, call->args[2], call->args[3]);
    if (result)
        return result;
    how.flags = (how.flags & ~(uint64_t)UINT32_MAX) | (uint32_t)open_flags_to_host((int)how.flags);

    /* A guest that restricts the lookup gets exactly the lookup that it asked for. */
    char given[PATH_MAX], redirected[PATH_MAX];
    int folder = (int)call->args[0];
    if (!how.resolve && copy_in_text(given, sizeof given, call->args[1]) >= 0) {
        if (proc_open(folder, given, (int)how.flags, &result))
            return result;
        call->args[1] = (uintptr_t)path_for_host(folder, given, !(how.flags & O_NOFOLLOW), redirected);
    }
    call->args[2] = (uintptr_t)&how;
    call->args[3] = sizeof how;
    return syscall_forward(call);
}

int64_t sys_fcntl(Syscall *call)
{
    int command = (int)call->args[1];
    if (command == F_SETFL)
        call->args[2] = open_flags_to_host((int)call->args[2]);
    int64_t result = syscall_forward(call);
    return command == F_GETFL && result >= 0 ? open_flags_to_guest((int)result) : result;
}

int64_t sys_readlinkat(Syscall *call)
{
    int folder = (int)call->args[0], capacity = (int)call->args[3];
    char other[PATH_MAX];

    if (!call->path || capacity <= 0)
        return syscall_forward(call);
    const char *program = proc_is_own_exe(folder, call->path)            ? guest_program.path
                          : proc_is_other_exe(folder, call->path, other) ? other
                                                                         : NULL;
    if (!program)
        return syscall_forward(call);
    size_t length = MIN(strlen(program), (size_t)capacity);
    return guest_write(call->args[2], program, length) ? (int64_t)length : -EFAULT;
}

static bool has_own_descriptors(void)
{
    for (OwnDescriptor which = 0; which < OWN_DESCRIPTOR_COUNT; which++)
        if (own_descriptor(which) >= 0)
            return true;
    return false;
}

static bool is_helper_thread(int tid)
{
    PeerStatus status;
    return tid && peer_status(tid, &status) && status.is_helper;
}

static uint16_t entry_length(const char *entry)
{
    uint16_t length;
    memcpy(&length, entry + offsetof(struct dirent64, d_reclen), sizeof length);
    return length;
}

static int entry_number(const char *entry)
{
    return (int)strtol(entry + offsetof(struct dirent64, d_name), NULL, 10);
}

/* The kernel has just written the entries, so they can be read and written in place. */
static bool ends_with_number(const char *entries, int64_t size)
{
    const char *last = entries;
    while (last + entry_length(last) < entries + size)
        last += entry_length(last);
    return entry_number(last);
}

static int64_t drop_entries(char *entries, int64_t size, bool (*is_hidden)(int number))
{
    for (int64_t offset = 0; offset < size;) {
        uint16_t length = entry_length(entries + offset);
        if (is_hidden(entry_number(entries + offset))) {
            size -= length;
            memmove(entries + offset, entries + offset + length, size - offset);
        } else {
            offset += length;
        }
    }
    return size;
}

int64_t sys_getdents64(Syscall *call)
{
    int fd = (int)call->args[0];
    char *entries = guest_pointer(call->args[1]);

    for (;;) {
        int64_t size = syscall_forward(call);
        if (size <= 0 || !ends_with_number(entries, size))
            return size;
        if (has_own_descriptors() && proc_lists_own_descriptors(fd))
            size = drop_entries(entries, size, is_own_descriptor);
        else if (proc_lists_threads(fd))
            size = drop_entries(entries, size, is_helper_thread);
        if (size > 0)
            return size;
    }
}

typedef struct GuestStat {
    uint64_t dev, ino;
    uint32_t mode, nlink, uid, gid;
    uint64_t rdev, padding1;
    int64_t size;
    int32_t blksize, padding2;
    int64_t blocks;
    struct timespec atime, mtime, ctime;
    uint64_t unused;
} GuestStat;
_Static_assert(sizeof(GuestStat) == 128, "the kernel's layout");

static int64_t forward_stat(Syscall *call, unsigned index)
{
    uint64_t address = call->args[index];
    struct stat host = { 0 };
    call->args[index] = (uintptr_t)&host;
    int64_t result = syscall_forward(call);
    if (result != 0)
        return result;
    GuestStat guest = {
        .dev = host.st_dev,
        .ino = host.st_ino,
        .mode = host.st_mode,
        .nlink = host.st_nlink,
        .uid = host.st_uid,
        .gid = host.st_gid,
        .rdev = host.st_rdev,
        .size = host.st_size,
        .blksize = (int32_t)host.st_blksize,
        .blocks = host.st_blocks,
        .atime = host.st_atim,
        .mtime = host.st_mtim,
        .ctime = host.st_ctim,
    };
    return COPY_OUT(address, &guest) ? 0 : -EFAULT;
}

int64_t sys_fstat(Syscall *call)
{
    return forward_stat(call, 1);
}

int64_t sys_newfstatat(Syscall *call)
{
    return forward_stat(call, 2);
}

/* The host's is packed. */
typedef struct GuestEpollEvent {
    uint32_t events, padding;
    uint64_t data;
} GuestEpollEvent;

int64_t sys_epoll_ctl(Syscall *call)
{
    GuestEpollEvent guest = { 0 };
    if ((int)call->args[1] != EPOLL_CTL_DEL && !COPY_IN(&guest, call->args[3]))
        return -EFAULT;
    struct epoll_event host = { .events = guest.events, .data.u64 = guest.data };
    call->args[3] = (uintptr_t)&host;
    return syscall_forward(call);
}

/* The host writes its shorter events into the guest's array, and they are then spread out from the last. */
int64_t sys_epoll_pwait(Syscall *call)
{
    if ((int)call->args[2] > INT_MAX / (int)sizeof(GuestEpollEvent))
        return -EINVAL;
    int64_t count = syscall_forward_with_mask(call, call->args[4]);
    for (int64_t left = count; left > 0; left--) {
        struct epoll_event host;
        if (!COPY_IN(&host, call->args[1] + (left - 1) * sizeof host))
            return -EFAULT;
        GuestEpollEvent guest = { .events = host.events, .data = host.data.u64 };
        if (!COPY_OUT(call->args[1] + (left - 1) * sizeof guest, &guest))
            return -EFAULT;
    }
    return count;
}

int64_t sys_epoll_pwait2(Syscall *call)
{
    return sys_epoll_pwait(call);
}
