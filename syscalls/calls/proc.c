#include "syscalls/calls/proc.h"

#include "syscalls/calls/call.h"
#include "syscalls/calls/host_maps.h"
#include "syscalls/calls/proc_files.h"
#include "syscalls/calls/proc_guests.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>

static atomic_bool has_opened_memory; /* Until then, no read or write needs a look at its descriptor. */

/* ---- Which file a path names ---- */

void proc_descriptor_path(int fd, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "/proc/thread-self/fd/%d", fd);
}

bool proc_descriptor_target(int fd, char target[PATH_MAX])
{
    char link[PATH_MAX];
    proc_descriptor_path(fd, link);
    ssize_t length = readlink(link, target, PATH_MAX - 1);
    target[MAX(length, 0)] = 0;
    return length > 0;
}

/* For a canonical path in /proc/PID or /proc/PID/task/TID of this process, what follows that. Otherwise NULL. */
static const char *after_own_folder(const char *path)
{
    char own[sizeof "/proc/2147483647"] = "/proc/";
    size_t length = strlen(own);
    if (strncmp(path, own, length) != 0 || readlink("/proc/self", own + length, sizeof own - length - 1) <= 0 ||
        !g_str_has_prefix(path, own))
        return NULL;
    path += strlen(own);
    if (g_str_has_prefix(path, "/task/"))
        path = strchrnul(path + strlen("/task/"), '/');
    return !*path || *path == '/' ? path : NULL;
}

/* For a canonical path in /proc/PID or /proc/PID/task/TID, the last of those ids and what follows it. Otherwise 0. */
static pid_t split_thread_folder(const char *path, const char **rest)
{
    char *end = NULL;
    long tid = g_str_has_prefix(path, "/proc/") ? strtol(path + strlen("/proc/"), &end, 10) : 0;

    if (tid > 0 && g_str_has_prefix(end, "/task/"))
        tid = strtol(end + strlen("/task/"), &end, 10);
    *rest = end;
    return (pid_t)MAX(tid, 0);
}

bool proc_lists_threads(int fd)
{
    char target[PATH_MAX];
    const char *rest;
    return proc_descriptor_target(fd, target) && split_thread_folder(target, &rest) && strcmp(rest, "/task") == 0;
}

bool proc_lists_own_descriptors(int fd)
{
    char target[PATH_MAX];
    const char *rest = proc_descriptor_target(fd, target) ? after_own_folder(target) : NULL;
    return rest && (strcmp(rest, "/fd") == 0 || strcmp(rest, "/fdinfo") == 0);
}

static const char *last_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* The canonical path of the folder in which a path ends. */
static bool find_parent(int start, const char *path, char parent[PATH_MAX])
{
    snprintf(parent, PATH_MAX, "%.*s.", (int)(last_name(path) - path), path);
    int fd = openat(start, parent, O_PATH | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_known = proc_descriptor_target(fd, parent);
    close(fd);
    return is_known;
}

/* The thread in whose folder a path ends, or 0. */
static pid_t owner_of(int start, const char *path)
{
    char parent[PATH_MAX];
    const char *rest;
    pid_t tid = find_parent(start, path, parent) ? split_thread_folder(parent, &rest) : 0;

    return tid && !*rest ? tid : 0;
}

/* Whether the path names this file, by whatever route. The folder and the name are as in a ProcFile. */
static bool names_file(int start, const char *path, const char *folder, const char *name)
{
    const char *slash = strrchr(path, '/'), *last = slash ? slash + 1 : path, *last_folder = strrchr(folder, '/');
    char parent[PATH_MAX];

    if (strcmp(name, "*") == 0 ? !g_ascii_isdigit(*last) : strcmp(last, name) != 0)
        return false;
    snprintf(parent, sizeof parent, "%.*s", slash ? (int)(slash - path) : 0, path);
    /* The usual route is known even where /proc is not mounted, or lacks the folder. */
    if (fnmatch(folder, parent, FNM_PATHNAME) == 0)
        return true;
    /* Any file may have a number for its name, and most must not cost a look at their folder. */
    if (strcmp(name, "*") == 0 && !g_str_has_suffix(parent, last_folder))
        return false;

    bool is_known = find_parent(start, path, parent);
    if (is_known && g_str_has_prefix(folder, PROC_OWN_FOLDER))
        return g_strcmp0(after_own_folder(parent), folder + strlen(PROC_OWN_FOLDER)) == 0;
    return is_known && strcmp(parent, folder) == 0;
}

bool proc_is_own_exe(int folder, const char *path)
{
    return names_file(folder, path, PROC_OWN_FOLDER, "exe");
}

bool proc_is_other_exe(int folder, const char *path, char program[PATH_MAX])
{
    pid_t tid = strcmp(last_name(path), "exe") == 0 ? owner_of(folder, path) : 0;
    return tid && !proc_is_own_exe(folder, path) && proc_guest_program(tid, program);
}

pid_t proc_memory_owner(int fd, bool *is_own)
{
    char target[PATH_MAX];
    const char *rest;
    pid_t tid = has_opened_memory && proc_descriptor_target(fd, target) ? split_thread_folder(target, &rest) : 0;

    if (!tid || strcmp(rest, "/mem") != 0)
        return 0;
    *is_own = after_own_folder(target);
    return tid;
}

/* ---- Opening them ---- */

/* A memfd would count against RLIMIT_FSIZE. A pipe does not, but it cannot seek. */
static int64_t open_pipe(const GString *text, int flags)
{
    int ends[2];

    if (pipe2(ends, O_NONBLOCK | (flags & O_CLOEXEC)) != 0)
        return -errno;
    fcntl(ends[1], F_SETPIPE_SZ, (int)MIN(text->len, INT_MAX));
    bool fits = write(ends[1], text->str, text->len) == (ssize_t)text->len;
    close(ends[1]);
    if (!fits)
        close(ends[0]);
    return fits ? ends[0] : -ENOMEM;
}

static int64_t open_snapshot(const GString *text, int flags)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < text->len)
        return open_pipe(text, flags);

    int fd = memfd_create("proc", MFD_ALLOW_SEALING | (flags & O_CLOEXEC ? MFD_CLOEXEC : 0));
    if (fd < 0)
        return -errno;
    if (pwrite(fd, text->str, text->len, 0) != (ssize_t)text->len) {
        close(fd);
        return -ENOMEM;
    }
    fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK);
    return fd;
}

static int64_t open_file(const ProcFile *file, int folder, const char *path, int flags)
{
    g_auto(GStrv) host_lines = file->needs_host ? host_file_lines(folder, path) : NULL;
    if (file->needs_host && !host_lines)
        return -errno;
    g_autoptr(GString) text = g_string_new("");
    file->write(text, host_lines);
    return open_snapshot(text, flags);
}

static const ProcFile *find_file(int folder, const char *path)
{
    for (const ProcFile *file = proc_files; file->name; file++)
        if (names_file(folder, path, file->folder, file->name) && (!file->exists || file->exists(path)))
            return file;
    return NULL;
}

static bool open_guests_file(int folder, const char *path, int flags, int64_t *result)
{
    ProcGuestWriter *write = proc_guest_writer(last_name(path));
    pid_t tid = write ? owner_of(folder, path) : 0;

    if (!tid)
        return false;
    process_lock();
    GString *text = g_string_new("");
    bool is_written = write(text, tid);
    if (is_written)
        *result = open_snapshot(text, flags);
    g_string_free(text, true);
    process_unlock();
    return is_written;
}

bool proc_open(int folder, const char *path, int host_flags, int64_t *result)
{
    if (strcmp(last_name(path), "mem") == 0)
        has_opened_memory = true;
    if (host_flags & (O_PATH | O_DIRECTORY | O_ACCMODE))
        return false;
    const ProcFile *file = find_file(folder, path);
    if (!file)
        return open_guests_file(folder, path, host_flags, result);
    process_lock();
    *result = open_file(file, folder, path, host_flags);
    process_unlock();
    return true;
}
