/* GDB reads the program and its libraries through these, so it finds the guest's own without being told a sysroot. */
#include "debug/gdb/commands.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* The protocol's errors up to EROFS have Linux's numbers. */
    GDB_UNKNOWN_ERROR = 9999,
};

/* The protocol's struct stat, which is big-endian. */
typedef struct __attribute__((packed)) FileStatus {
    uint32_t device, inode, mode, links, user, group, special_device;
    uint64_t size, block_size, blocks;
    uint32_t accessed, modified, changed;
} FileStatus;

/* `result` is minus the error number, if there was one. */
static bool reply(GdbSession *session, int64_t result, const void *data)
{
    if (result < 0) {
        g_string_printf(session->reply, "F-1,%x", -result <= EROFS ? (unsigned)-result : GDB_UNKNOWN_ERROR);
        return true;
    }
    g_string_printf(session->reply, "F%x", (unsigned)result);
    if (data)
        g_string_append_len(g_string_append_c(session->reply, ';'), data, result);
    return true;
}

/* Returns its index in session->files, or -1. No other descriptor is GDB's to use. */
static int take_file(const GdbSession *session, GdbText *text)
{
    uint64_t fd;
    int index = gdb_take_number(text, &fd) ? (int)session->files->len - 1 : -1;

    while (index >= 0 && (uint64_t)g_array_index(session->files, int, index) != fd)
        index--;
    return index;
}

bool gdb_file_open(GdbSession *session, GdbText *text)
{
    g_autofree char *path = gdb_take_string(text);
    uint64_t flags, mode;

    if (!gdb_take(text, ",") || !gdb_take_pair(text, &flags, &mode))
        return reply(session, -EINVAL, NULL);
    int fd = flags ? -EROFS : session->target->open_file(path);
    if (fd >= 0)
        g_array_append_val(session->files, fd);
    return reply(session, fd, NULL);
}

bool gdb_file_close(GdbSession *session, GdbText *text)
{
    int index = take_file(session, text);

    if (index < 0)
        return reply(session, -EBADF, NULL);
    close(g_array_index(session->files, int, index));
    g_array_remove_index_fast(session->files, index);
    return reply(session, 0, NULL);
}

bool gdb_file_read(GdbSession *session, GdbText *text)
{
    char bytes[GDB_PACKET_SIZE / 2];
    int index = take_file(session, text);
    uint64_t size, offset;

    if (index < 0 || !gdb_take(text, ",") || !gdb_take_pair(text, &size, &offset))
        return reply(session, index < 0 ? -EBADF : -EINVAL, NULL);
    ssize_t done = pread(g_array_index(session->files, int, index), bytes, MIN(size, sizeof bytes), (off_t)offset);
    return reply(session, done < 0 ? -errno : done, bytes);
}

bool gdb_file_status(GdbSession *session, GdbText *text)
{
    int index = take_file(session, text);
    struct stat host;

    if (index < 0 || fstat(g_array_index(session->files, int, index), &host) != 0)
        return reply(session, -EBADF, NULL);
    FileStatus status = { .inode = GUINT32_TO_BE(host.st_ino),
                          .mode = GUINT32_TO_BE(host.st_mode),
                          .links = GUINT32_TO_BE(host.st_nlink),
                          .size = GUINT64_TO_BE(host.st_size),
                          .modified = GUINT32_TO_BE(host.st_mtime) };
    return reply(session, sizeof status, &status);
}

bool gdb_file_read_link(GdbSession *session, GdbText *text)
{
    g_autofree char *path = gdb_take_string(text);
    char target[PATH_MAX];

    return reply(session, session->target->read_link(path, target), target);
}

/* The stub's view of the files is the guest's. */
bool gdb_file_choose_system(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    return reply(session, 0, NULL);
}
