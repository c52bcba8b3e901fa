#include "syscalls/calls/io_uring_entries.h"

#include "runtime/runtime.h"
#include "syscalls/calls/paths.h"
#include "syscalls/calls/proc.h"

#include <fcntl.h>

/* These are newer than Linux 6.1, and so than some headers. */
enum {
    OPERATION_WAITID = 50,
    OPERATION_FUTEX_WAIT = 51,
    OPERATION_FUTEX_WAKE = 52,
    OPERATION_FUTEX_WAITV = 53,
    NOP_GIVES_RESULT = 1,          /* IORING_NOP_INJECT_RESULT, */
    FEATURE_OF_THAT_NOP = 1 << 14, /* which came in the same release as IORING_FEAT_RECVSEND_BUNDLE. */
};

/* The kernel completes it with EINVAL. */
static void refuse(HostEntry *host)
{
    host->entry.opcode = UINT8_MAX;
}

static void redirect(HostEntry *host, __u64 *path, int folder, bool follows_last_link)
{
    char given[PATH_MAX];

    if (copy_in_text(given, sizeof given, *path) < 0)
        return;
    const char *found = path_for_host(folder, given, follows_last_link, host->path);
    if (found != given)
        *path = (uintptr_t)found;
}

/* A file of /proc that tmemu makes up is opened at once, and the entry only reports the descriptor. */
static void open_path(HostEntry *host, int flags, uint32_t features)
{
    struct io_uring_sqe *entry = &host->entry;
    int64_t result;

    if (copy_in_text(host->path, sizeof host->path, entry->addr) < 0 ||
        !proc_open(entry->fd, host->path, flags, &result)) {
        redirect(host, &entry->addr, entry->fd, !(flags & O_NOFOLLOW));
    } else if (entry->file_index || !(features & FEATURE_OF_THAT_NOP)) {
        if (result >= 0)
            close((int)result);
        refuse(host);
    } else {
        host->opened_fd = (int)MAX(result, -1);
        *entry = (struct io_uring_sqe){ .opcode = IORING_OP_NOP,
                                        .flags = entry->flags,
                                        .len = result,
                                        .rw_flags = NOP_GIVES_RESULT,
                                        .user_data = entry->user_data };
    }
}

static void convert_openat(HostEntry *host, uint32_t features)
{
    host->entry.open_flags = open_flags_to_host((int)host->entry.open_flags);
    open_path(host, (int)host->entry.open_flags, features);
}

static void convert_openat2(HostEntry *host, uint32_t features)
{
    struct open_how *how = &host->how;

    if (copy_in_extensible(how, sizeof *how, sizeof *how, host->entry.addr2, host->entry.len) != 0)
        return;
    how->flags = (how->flags & ~(uint64_t)UINT32_MAX) | (uint32_t)open_flags_to_host((int)how->flags);
    host->entry.addr2 = (uintptr_t)how;
    host->entry.len = sizeof *how;
    if (!how->resolve)
        open_path(host, (int)how->flags, features);
}

static void convert_statx(HostEntry *host, G_GNUC_UNUSED uint32_t features)
{
    redirect(host, &host->entry.addr, host->entry.fd, !(host->entry.statx_flags & AT_SYMLINK_NOFOLLOW));
}

static void convert_xattr(HostEntry *host, G_GNUC_UNUSED uint32_t features)
{
    redirect(host, &host->entry.addr3, AT_FDCWD, true);
}

/* The host's structure is packed. */
static void convert_epoll_ctl(HostEntry *host, G_GNUC_UNUSED uint32_t features)
{
    uint64_t guest[2];

    if (host->entry.len == EPOLL_CTL_DEL)
        return;
    bool is_read = COPY_IN(&guest, host->entry.addr);
    if (is_read)
        host->event = (struct epoll_event){ .events = guest[0], .data.u64 = guest[1] };
    host->entry.addr = is_read ? (uintptr_t)&host->event : 0;
}

static void convert_close(HostEntry *host, G_GNUC_UNUSED uint32_t features)
{
    if (is_own_descriptor(host->entry.fd))
        host->entry.fd = INT_MAX;
}

/* The kernel acts later, so it may do only what neither the record of mappings nor translated code depends on. */
static void check_madvise(HostEntry *host, G_GNUC_UNUSED uint32_t features)
{
    uint64_t start = host->entry.addr, length = host->entry.off ? host->entry.off : host->entry.len;
    unsigned advice = host->entry.fadvise_advice;

    if (advice == MADV_DONTFORK || advice == MADV_DOFORK || advice >= MADV_HWPOISON ||
        (length && !guest_memory_has(start, length, 0))) {
        refuse(host);
        return;
    }
    GuestMapping piece;
    for (uint64_t next = start; next < start + length && guest_memory_next(next, &piece); next = piece.end)
        if (piece.flags & PROT_EXEC && advice > MADV_WILLNEED)
            refuse(host);
}

/* A scheduled run has futexes and ids of its own. */
static void check_unscheduled(HostEntry *host, G_GNUC_UNUSED uint32_t features)
{
    if (runtime_scheduler())
        refuse(host);
}

static void (*const converters[RING_OPERATIONS])(HostEntry *host, uint32_t features) = {
    [IORING_OP_OPENAT] = convert_openat,        [IORING_OP_OPENAT2] = convert_openat2,
    [IORING_OP_STATX] = convert_statx,          [IORING_OP_GETXATTR] = convert_xattr,
    [IORING_OP_SETXATTR] = convert_xattr,       [IORING_OP_EPOLL_CTL] = convert_epoll_ctl,
    [IORING_OP_CLOSE] = convert_close,          [IORING_OP_MADVISE] = check_madvise,
    [OPERATION_WAITID] = check_unscheduled,     [OPERATION_FUTEX_WAIT] = check_unscheduled,
    [OPERATION_FUTEX_WAKE] = check_unscheduled, [OPERATION_FUTEX_WAITV] = check_unscheduled,
};

bool ring_entry_may_differ(const struct io_uring_sqe *entry)
{
    return entry->opcode >= RING_OPERATIONS || converters[entry->opcode];
}

void ring_entry_convert(HostEntry *host, uint32_t features)
{
    host->opened_fd = -1;
    if (host->entry.opcode >= RING_OPERATIONS)
        refuse(host);
    else
        converters[host->entry.opcode](host, features);
}
