#include "syscalls/calls/proc.h"

#include "runtime/runtime.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/host_maps.h"
#include "syscalls/loader/cpu_info.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

enum {
    MAPS_NAME_COLUMN = 73
};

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

bool proc_lists_own_descriptors(int fd)
{
    char target[PATH_MAX];
    const char *rest = proc_descriptor_target(fd, target) ? after_own_folder(target) : NULL;
    return rest && (strcmp(rest, "/fd") == 0 || strcmp(rest, "/fdinfo") == 0);
}

/* Whether the path names this file of /proc, or of the process's own folder there, by whatever route. */
static bool names_file(int folder, const char *path, const char *name, bool is_per_process)
{
    const char *slash = strrchr(path, '/'), *last = slash ? slash + 1 : path;
    if (strcmp(last, name) != 0)
        return false;
    char parent[PATH_MAX];
    snprintf(parent, sizeof parent, "%.*s.", (int)(last - path), path);
    /* The usual route is known even where /proc is not mounted. */
    if (strcmp(parent, is_per_process ? "/proc/self/." : "/proc/.") == 0)
        return true;

    int fd = openat(folder, parent, O_PATH | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_known = proc_descriptor_target(fd, parent);
    close(fd);
    return is_known && (is_per_process ? g_strcmp0(after_own_folder(parent), "") : strcmp(parent, "/proc")) == 0;
}

bool proc_is_own_exe(int folder, const char *path)
{
    return names_file(folder, path, "exe", true);
}

/* ---- Their contents. Each function appends them, given the host's own if the table asks for those. ---- */

static void append_guest_bytes(GString *text, uint64_t start, uint64_t end)
{
    g_string_set_size(text, end - start);
    if (!guest_read(text->str, start, end - start))
        g_string_truncate(text, 0);
}

static void write_cmdline(GString *text, char **host_lines)
{
    (void)host_lines;
    append_guest_bytes(text, guest_program.arguments, guest_program.environment);
    /* A program that has written over the last zero has a title, which may run on into the environment. */
    if (text->len && text->str[text->len - 1]) {
        append_guest_bytes(text, guest_program.arguments, guest_program.environment_end);
        g_string_truncate(text, strlen(text->str) + 1);
    }
}

static void write_environ(GString *text, char **host_lines)
{
    (void)host_lines;
    append_guest_bytes(text, guest_program.environment, guest_program.environment_end);
}

static void write_auxv(GString *text, char **host_lines)
{
    (void)host_lines;
    g_string_append_len(text, (const char *)guest_program.auxv, (gssize)guest_program.auxv_size);
}

static void write_cpuinfo(GString *text, char **host_lines)
{
    (void)host_lines;
    g_autofree char *info = cpu_info_text(&runtime_config()->cpu, sysconf(_SC_NPROCESSORS_ONLN));
    g_string_append(text, info);
}

static void write_stat(GString *text, char **host_lines)
{
    enum {
        FIRST_AFTER_NAME = 3
    };
    const GuestProgram *p = &guest_program;
    /* By their numbers in proc(5). */
    const uint64_t own[] = {
        [26] = p->code_start,  [27] = p->code_end,        [28] = p->initial_sp, [45] = p->data_start,
        [46] = p->data_end,    [47] = p->heap_start,      [48] = p->arguments,  [49] = p->environment,
        [50] = p->environment, [51] = p->environment_end,
    };
    g_autofree char *host = g_strjoinv("\n", host_lines);
    const char *name_end = strrchr(host, ')');
    if (!name_end)
        return;
    g_string_append_len(text, host, name_end + 1 - host);
    g_auto(GStrv) fields = g_strsplit(name_end + 2, " ", 0);
    for (size_t number = FIRST_AFTER_NAME; fields[number - FIRST_AFTER_NAME]; number++) {
        if (number < G_N_ELEMENTS(own) && own[number])
            g_string_append_printf(text, " %" PRIu64, own[number]);
        else
            g_string_append_printf(text, " %s", fields[number - FIRST_AFTER_NAME]);
    }
}

static const char *name_of_anonymous(const GuestMapping *piece)
{
    if (piece->start <= guest_program.initial_sp && guest_program.initial_sp < piece->end)
        return "[stack]";
    if (piece->start <= guest_program.heap_start && guest_program.heap_start < piece->end)
        return "[heap]";
    return piece->start == signal_trampoline_page() ? "[sigpage]" : "";
}

/* tmemu's own memory is listed, without access, so that every gap in the list is really free. */
static void append_mapping(GString *text, const HostMapping *host, const GuestMapping *piece, bool is_guests)
{
    size_t line_start = text->len;
    g_string_append_printf(text, "%08" PRIx64 "-%08" PRIx64 " ", piece->start, piece->end);
    if (is_guests)
        g_string_append_printf(text, "%c%c%c%c %08" PRIx64 " %.*s ", piece->flags & PROT_READ ? 'r' : '-',
                               piece->flags & PROT_WRITE ? 'w' : '-', piece->flags & PROT_EXEC ? 'x' : '-',
                               host->sharing, host->name[0] == '/' ? host->offset + piece->start - host->start : 0,
                               host->file_length, host->file);
    else
        g_string_append(text, "---p 00000000 00:00 0 ");
    const char *name = !is_guests ? "[tmemu]" : host->name[0] ? host->name : name_of_anonymous(piece);
    if (name[0])
        g_string_append_printf(text, "%*s%s", (int)MAX(0, MAPS_NAME_COLUMN - (gssize)(text->len - line_start)), "",
                               name);
    g_string_append_c(text, '\n');
}

/* One host mapping may be several to the guest, or partly tmemu's. In smaps each repeats the host's figures. */
static void write_maps(GString *text, char **host_lines)
{
    for (char **line = host_lines; *line; line++) {
        HostMapping host, next_host;
        if (!host_mapping_parse(*line, &host) || strcmp(host.name, "[vsyscall]") == 0)
            continue;
        for (GuestMapping piece = { .end = host.start }, next; piece.end < host.end;) {
            piece.start = piece.end;
            if (!guest_memory_next(piece.start, &next))
                next.start = UINT64_MAX;
            bool is_guests = next.start <= piece.start;
            piece.end = MIN(is_guests ? next.end : next.start, host.end);
            piece.flags = next.flags;
            append_mapping(text, &host, &piece, is_guests);
            for (char **figure = line + 1; *figure && **figure && !host_mapping_parse(*figure, &next_host); figure++)
                g_string_append_printf(text, "%s\n", *figure);
        }
    }
}

static const struct {
    const char *name;
    bool is_per_process, needs_host;
    void (*write)(GString *text, char **host_lines);
} files[] = {
    { "cpuinfo", .write = write_cpuinfo },
    { "auxv", .is_per_process = true, .write = write_auxv },
    { "cmdline", .is_per_process = true, .write = write_cmdline },
    { "environ", .is_per_process = true, .write = write_environ },
    { "maps", .is_per_process = true, .needs_host = true, .write = write_maps },
    { "smaps", .is_per_process = true, .needs_host = true, .write = write_maps },
    { "stat", .is_per_process = true, .needs_host = true, .write = write_stat },
};

/* ---- Opening them ---- */

static int64_t open_snapshot(const char *name, const GString *text, int flags)
{
    int fd = memfd_create(name, MFD_ALLOW_SEALING | (flags & O_CLOEXEC ? MFD_CLOEXEC : 0));
    if (fd < 0)
        return -errno;
    if (pwrite(fd, text->str, text->len, 0) != (ssize_t)text->len) {
        close(fd);
        return -ENOMEM;
    }
    fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK);
    return fd;
}

static int64_t open_file(size_t index, int folder, const char *path, int flags)
{
    g_auto(GStrv) host_lines = files[index].needs_host ? host_file_lines(folder, path) : NULL;
    if (files[index].needs_host && !host_lines)
        return -errno;
    g_autoptr(GString) text = g_string_new("");
    files[index].write(text, host_lines);
    return open_snapshot(files[index].name, text, flags);
}

bool proc_open(int folder, const char *path, int host_flags, int64_t *result)
{
    if (host_flags & (O_PATH | O_DIRECTORY | O_ACCMODE))
        return false;
    for (size_t i = 0; i < G_N_ELEMENTS(files); i++) {
        if (names_file(folder, path, files[i].name, files[i].is_per_process)) {
            process_lock();
            *result = open_file(i, folder, path, host_flags);
            process_unlock();
            return true;
        }
    }
    return false;
}
