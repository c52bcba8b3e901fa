#include "support/host_state.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PATH_SIZE = sizeof "/proc/2147483647/task/2147483647/stat",
};

/* The letter of proc_pid_stat(5), or 0. */
static char state_letter(pid_t pid, pid_t tid)
{
    char path[PATH_SIZE], text[64]; /* "ID (NAME) STATE ...", where the name has at most 15 bytes. */

    snprintf(path, sizeof path, "/proc/%d/task/%d/stat", pid, tid);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    ssize_t length = read(fd, text, sizeof text);
    close(fd);
    const char *name_end = length > 0 ? memrchr(text, ')', length) : NULL;
    return (char)(name_end ? name_end[2] : 0);
}

HostState host_thread_state(pid_t pid, pid_t tid)
{
    switch (state_letter(pid, tid)) {
    case 0:
    case 'Z':
    case 'X':
        return HOST_ENDED;
    case 'S':
        return HOST_ASLEEP;
    case 'T':
    case 't':
        return HOST_STOPPED;
    default:
        return HOST_BUSY;
    }
}

static HostState highest_state(pid_t pid, int folder)
{
    _Alignas(struct dirent64) char entries[2048];
    HostState highest = HOST_ENDED;

    for (ssize_t size; highest != HOST_BUSY && (size = getdents64(folder, entries, sizeof entries)) > 0;) {
        for (const char *next = entries; next < entries + size; next += ((const struct dirent64 *)next)->d_reclen) {
            pid_t tid = (pid_t)strtol(((const struct dirent64 *)next)->d_name, NULL, 10);
            HostState state = !tid ? HOST_ENDED : tid == gettid() ? HOST_ASLEEP : host_thread_state(pid, tid);
            highest = state > highest ? state : highest;
        }
    }
    return highest;
}

HostState host_process_state(pid_t pid)
{
    char path[PATH_SIZE];
    HostState state = HOST_ENDED;

    snprintf(path, sizeof path, "/proc/%d/task", pid);
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder >= 0) {
        state = highest_state(pid, folder);
        close(folder);
    }
    if (state != HOST_ENDED || host_await_end(pid, 0))
        return state;
    return folder >= 0 ? HOST_BUSY : HOST_ASLEEP;
}

static bool has_ended_after(pid_t pid, int milliseconds)
{
    int fd = (int)syscall(SYS_pidfd_open, pid, 0);

    if (fd >= 0) {
        bool has_ended = poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, milliseconds) > 0;
        close(fd);
        return has_ended;
    }
    if ((kill(pid, 0) != 0 && errno == ESRCH) || state_letter(pid, pid) == 'Z')
        return true;
    poll(NULL, 0, milliseconds > 0);
    return false;
}

bool host_await_end(pid_t pid, int milliseconds)
{
    if (!has_ended_after(pid, milliseconds))
        return false;
    /* The kernel shows the end, and then signals the parent, under a lock that this call takes too. */
    waitid(P_PID, pid, &(siginfo_t){ 0 }, WEXITED | WNOHANG | WNOWAIT);
    return true;
}
