/* tmemu's own errors. The heap may be exhausted, so nothing here uses it. */
#include "syscalls/linux.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    /* Of a longer message only the ends are shown, since the cause comes first and the remedy last. */
    MOST_SHOWN = 1000,
    ESCAPE_SIZE = sizeof "\\x00" - 1,
    /* An argument or a variable is no longer than 128 KiB. */
    MOST_FORMATTED = 2 * (128 << 10) + PATH_MAX,
};

/* A name may hold a line feed, or the carriage return of a script that was written on Windows. */
static char *append_escaped(char *to, const char *text, size_t length)
{
    for (const char *end = text + length; text < end; text++)
        to += sprintf(to, g_ascii_iscntrl(*text) ? "\\x%02x" : "%c", (uint8_t)*text);
    return to;
}

static bool is_limited(int resource)
{
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
}

/* The number that the file starts with, or else its count of lines. */
static long read_figure(const char *path, bool counts_lines)
{
    char text[BUFSIZ] = "";
    long lines = 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return -1;
    for (ssize_t size; (size = read(fd, text, sizeof text - 1)) > 0;)
        while (size > 0)
            lines += text[--size] == '\n';
    close(fd);
    return counts_lines ? lines : strtol(text, NULL, 10);
}

const char *linux_memory_remedy(void)
{
    enum {
        STRICT_OVERCOMMIT = 2
    };
    long most_mappings = read_figure("/proc/sys/vm/max_map_count", false);

    if (most_mappings > 0 && read_figure("/proc/self/maps", true) >= most_mappings)
        return "raise vm.max_map_count";
    if (is_limited(RLIMIT_AS))
        return is_limited(RLIMIT_DATA) ? "raise `ulimit -v` and `ulimit -d`" : "raise `ulimit -v`";
    if (is_limited(RLIMIT_DATA))
        return "raise `ulimit -d`";
    if (read_figure("/proc/sys/vm/overcommit_memory", false) == STRICT_OVERCOMMIT)
        return "set vm.overcommit_memory to 0";
    return "free some memory";
}

void linux_refuse(int status, const char *format, ...)
{
    static char message[MOST_FORMATTED], line[ESCAPE_SIZE * MOST_SHOWN + sizeof "tmemu: ...\n"];
    static GMutex first_only;
    va_list arguments;

    g_mutex_lock(&first_only);
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    size_t length = strlen(message), half = MOST_SHOWN / 2;
    char *end = append_escaped(stpcpy(line, "tmemu: "), message, length > MOST_SHOWN ? half : length);
    if (length > MOST_SHOWN)
        end = append_escaped(stpcpy(end, "..."), message + length - half, half);
    *end++ = '\n';
    G_GNUC_UNUSED ssize_t ignored = write(STDERR_FILENO, line, end - line);
    g_mutex_unlock(&first_only); /* A child of vfork() leaves its memory behind. */
    _exit(status);
}
