/*
 * Whether anything outside the run could end a call that sleeps in the host's kernel. If not, idle time is skipped, and
 * a run in which all threads wait is deadlocked. In doubt, something could.
 *
 * A pipe, a socket pair or an event descriptor is the run's own unless the process had it before it or its ancestors
 * made any. That holds until
 * the run is open (processes_open_run()), since it is not followed where a descriptor goes once it may have left.
 */
#include "syscalls/scheduled/internal.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/vfs.h>

enum {
    DEEPEST_EPOLL = 6,
};

/* A user or a supervisor sends these. A program that waits for one is taken at its word. */
static const SignalSet OUTSIDE_SIGNALS = SIGNAL_BIT(SIGHUP) | SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGQUIT) |
                                         SIGNAL_BIT(SIGTERM) | SIGNAL_BIT(SIGWINCH) | SIGNAL_BIT(SIGCONT);

Inherited inherited;

/* The watcher cannot take the fault that guest_read() relies on. */
static bool read_memory(void *object, uint64_t address, size_t size)
{
    return process_vm_readv(gettid(), &(struct iovec){ object, size }, 1,
                            &(struct iovec){ guest_pointer(address), size }, 1, 0) == (ssize_t)size;
}

/* ---- Descriptors ---- */

/* All event descriptors share one inode, so one that was inherited makes all of them count as such. */
static bool may_be_own(int fd, struct stat *status)
{
    struct statfs system;

    return fstat(fd, status) == 0 && fstatfs(fd, &system) == 0 &&
           (system.f_type == PIPEFS_MAGIC || system.f_type == SOCKFS_MAGIC || system.f_type == ANON_INODE_FS_MAGIC);
}

static void list_inherited(void)
{
    process_lock();
    DIR *folder = opendir("/proc/thread-self/fd");
    unsigned count = 0;

    inherited.is_listed = true;
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        struct stat status;
        if (g_ascii_isdigit(entry->d_name[0]) && may_be_own((int)strtol(entry->d_name, NULL, 10), &status) &&
            count++ < MOST_INHERITED)
            inherited.inodes[count - 1] = status.st_ino;
    }
    if (!folder || count > MOST_INHERITED)
        processes_open_run(scheduler);
    if (folder)
        closedir(folder);
    process_unlock();
}

void outside_before_call(const Syscall *call)
{
    static const int makers[] = { SYS_pipe2,         SYS_socketpair,     SYS_eventfd2,
                                  SYS_epoll_create1, SYS_timerfd_create, SYS_signalfd4 };

    for (size_t i = 0; i < G_N_ELEMENTS(makers) && !inherited.is_listed; i++)
        if (call->row->host_number == makers[i])
            list_inherited();
}

static bool is_inherited(const struct stat *status)
{
    for (unsigned i = 0; i < MOST_INHERITED; i++)
        if (inherited.inodes[i] == status->st_ino)
            return true;
    return !inherited.is_listed;
}

static bool has_timeout(int fd, int option)
{
    struct timeval time;
    return getsockopt(fd, SOL_SOCKET, option, &time, &(socklen_t){ sizeof time }) != 0 || time.tv_sec || time.tv_usec;
}

static bool is_of_socket_pair(int fd)
{
    struct sockaddr_un own = { 0 }, peer;
    socklen_t own_size = sizeof own, peer_size = sizeof peer;

    return getsockname(fd, (struct sockaddr *)&own, &own_size) == 0 && own.sun_family == AF_UNIX &&
           getpeername(fd, (struct sockaddr *)&peer, &peer_size) == 0 && own_size == sizeof own.sun_family &&
           peer_size == own_size;
}

static Outside of_signals(SignalSet awaited)
{
    return awaited & OUTSIDE_SIGNALS || processes_run_is_open(scheduler) ? OUTSIDE_POSSIBLE : OUTSIDE_NONE;
}

static Outside of_descriptor(int fd, unsigned depth);

/* Each line of the form "tfd: FD ... ino:INODE" names a descriptor, as it was numbered when it was added. */
static Outside of_epoll(const char *info, unsigned depth) // NOLINT(misc-no-recursion): the depth is bounded.
{
    Outside outside = OUTSIDE_NONE;

    for (const char *line = info; outside != OUTSIDE_AWAITED && (line = strstr(line, "\ntfd:")); line++) {
        int fd = (int)strtol(line + strlen("\ntfd:"), NULL, 10);
        const char *inode = strstr(line, " ino:");
        struct stat status;
        if (!inode || fstat(fd, &status) != 0 || status.st_ino != strtoull(inode + strlen(" ino:"), NULL, 16))
            return OUTSIDE_AWAITED;
        Outside of_one = of_descriptor(fd, depth + 1);
        outside = MAX(outside, of_one);
    }
    return outside;
}

static Outside of_event_descriptor(int fd, unsigned depth) // NOLINT(misc-no-recursion)
{
    char path[sizeof "/proc/thread-self/fdinfo/2147483647"], kind[32] = "";
    g_autofree char *info = NULL;
    struct itimerspec timer;

    snprintf(path, sizeof path, "/proc/thread-self/fd/%d", fd);
    if (readlink(path, kind, sizeof kind - 1) < 0)
        return OUTSIDE_AWAITED;
    if (g_str_has_suffix(kind, "[eventfd]"))
        return OUTSIDE_NONE;
    /* One that timers.c does not know of runs on the host's time. */
    if (timerfd_gettime(fd, &timer) == 0)
        return timer.it_value.tv_sec || timer.it_value.tv_nsec ? OUTSIDE_AWAITED : OUTSIDE_NONE;
    snprintf(path, sizeof path, "/proc/thread-self/fdinfo/%d", fd);
    if (depth > DEEPEST_EPOLL || !g_file_get_contents(path, &info, NULL, NULL))
        return OUTSIDE_AWAITED;
    const char *mask = strstr(info, "\nsigmask:");
    if (mask)
        return of_signals(strtoull(mask + strlen("\nsigmask:"), NULL, 16));
    return g_str_has_suffix(kind, "[eventpoll]") ? of_epoll(info, depth) : OUTSIDE_AWAITED;
}

static Outside of_descriptor(int fd, unsigned depth) // NOLINT(misc-no-recursion)
{
    struct stat status;

    if (processes_run_is_open(scheduler) || !may_be_own(fd, &status) || is_inherited(&status))
        return OUTSIDE_AWAITED;
    if (S_ISSOCK(status.st_mode))
        return is_of_socket_pair(fd) && !has_timeout(fd, SO_RCVTIMEO) && !has_timeout(fd, SO_SNDTIMEO)
                   ? OUTSIDE_NONE
                   : OUTSIDE_AWAITED;
    return S_ISFIFO(status.st_mode) ? OUTSIDE_NONE : of_event_descriptor(fd, depth);
}

/* ---- Calls ---- */

/* For a call that only a handler ends. */
static Outside of_handlers(void)
{
    SignalSet handled = 0;

    for (int number = 1; number <= LAST_SIGNAL; number++)
        if (current_process()->actions->of[number].handler > HANDLER_IGNORE)
            handled |= SIGNAL_BIT(number);
    return of_signals(handled);
}

static Outside of_poll(uint64_t address, unsigned count)
{
    Outside outside = count ? OUTSIDE_NONE : of_handlers();

    for (unsigned i = 0; i < count && outside != OUTSIDE_AWAITED; i++) {
        struct pollfd entry;
        if (!read_memory(&entry, address + i * sizeof entry, sizeof entry))
            return OUTSIDE_AWAITED;
        Outside of_one = entry.fd < 0 ? OUTSIDE_NONE : of_descriptor(entry.fd, 0);
        outside = MAX(outside, of_one);
    }
    return outside;
}

static Outside of_select(int count, const uint64_t sets[3])
{
    Outside outside = count ? OUTSIDE_NONE : of_handlers();

    for (unsigned set = 0; set < 3; set++) {
        uint64_t word = 0;
        for (int fd = 0; sets[set] && fd < count && outside != OUTSIDE_AWAITED; fd++) {
            if (fd % 64 == 0 && !read_memory(&word, sets[set] + fd / 8, sizeof word))
                return OUTSIDE_AWAITED;
            Outside of_one = word >> fd % 64 & 1 ? of_descriptor(fd, 0) : OUTSIDE_NONE;
            outside = MAX(outside, of_one);
        }
    }
    return outside;
}

/* Memory that has a name, or a descriptor, can be mapped by anyone. */
static Outside of_futex(uint64_t address)
{
    g_autofree char *maps = NULL;

    if (processes_run_is_open(scheduler) || !g_file_get_contents("/proc/thread-self/maps", &maps, NULL, NULL))
        return OUTSIDE_AWAITED;
    for (char *rest = maps, *line; (line = strsep(&rest, "\n")) && *line;) {
        char *dash;
        if (strtoull(line, &dash, 16) <= address && address < strtoull(dash + 1, NULL, 16))
            return g_str_has_suffix(line, " /dev/zero (deleted)") ? OUTSIDE_NONE : OUTSIDE_AWAITED;
    }
    return OUTSIDE_AWAITED;
}

Outside outside_of_call(const Syscall *call)
{
    const uint64_t *args = call->args;
    SignalSet awaited;

    switch (call->row->host_number) {
    case SYS_ppoll:
        return of_poll(args[0], args[1]);
    case SYS_pselect6:
        return of_select((int)args[0], &args[1]);
    case SYS_rt_sigsuspend:
        return of_handlers();
    case SYS_rt_sigtimedwait:
        if (processes_run_is_open(scheduler) || !read_memory(&awaited, args[0], sizeof awaited))
            return OUTSIDE_AWAITED;
        return awaited & OUTSIDE_SIGNALS ? OUTSIDE_AWAITED : OUTSIDE_NONE;
    case SYS_futex:
        return of_futex(host_address(args[0]));
    case SYS_epoll_pwait:
    case SYS_epoll_pwait2:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_recvmmsg:
        return of_descriptor((int)args[0], 0);
    default:
        return call->row->traits & (CALL_WAITS_TO_READ | CALL_WAITS_TO_WRITE) ? of_descriptor((int)args[0], 0)
                                                                              : OUTSIDE_AWAITED;
    }
}

/* ---- What opens the run ---- */

static bool may_pass_descriptors(int fd)
{
    struct stat status;
    int domain = 0;

    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){ sizeof domain });
    return domain == AF_UNIX && (fstat(fd, &status) != 0 || is_inherited(&status) || !is_of_socket_pair(fd));
}

static bool opens_run(const Syscall *call, int64_t result)
{
    struct msghdr message;
    struct stat status;

    switch (call->row->host_number) {
    case SYS_sendmsg:
    case SYS_recvmsg:
        return COPY_IN(&message, call->args[1]) && message.msg_controllen && may_pass_descriptors((int)call->args[0]);
    case SYS_sendmmsg:
    case SYS_recvmmsg:
        return may_pass_descriptors((int)call->args[0]);
    case SYS_openat:
    case SYS_openat2:
        return call->path && g_str_has_prefix(call->path, "/proc/") && !g_str_has_prefix(call->path, "/proc/self/") &&
               may_be_own((int)result, &status);
    case SYS_fcntl: /* These have the kernel send signals. */
        return ((int)call->args[1] == F_SETFL && call->args[2] & O_ASYNC) || (int)call->args[1] == F_NOTIFY ||
               (int)call->args[1] == F_SETLEASE;
    case SYS_ioctl:
        return (unsigned)call->args[1] == FIOASYNC;
    case SYS_prctl:
        return (int)call->args[0] == PR_SET_PDEATHSIG && getpid() == ids_first_process();
    case SYS_io_submit:
    case SYS_io_uring_setup:
    case SYS_mq_notify:
    case SYS_pidfd_getfd:
        return true;
    default:
        return false;
    }
}

void outside_after_call(const Syscall *call, int64_t result)
{
    if (result >= 0 && !processes_run_is_open(scheduler) && opens_run(call, result))
        processes_open_run(scheduler);
}
