/*
 * Runs read a copy in a file, so that how much one read() returns never depends on timing. A pipe that nobody closes
 * must not hold up a program that does not read it, so runs start without the copy if the end is slow to come.
 */
#include "cli/explore_input.h"

#include "cli/output.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <poll.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PATIENCE = 100, /* In milliseconds. */
    CHUNK = 64 << 10,
    MOST_INPUT = 1 << 30,
};

static int file = -1; /* -1 if the input is empty. */
static bool is_copy, is_complete;
static int silent_pipe[2];

void explore_give_up(const char *what)
{
    fprintf(stderr, "tmemu: --explore cannot %s (%s)\n", what, strerror(errno));
    _exit(EXIT_CANNOT_RUN);
}

int scratch_file(void)
{
    int fd = open(g_get_tmp_dir(), O_TMPFILE | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR);

    if (fd < 0)
        fd = memfd_create("tmemu", MFD_CLOEXEC);
    if (fd < 0)
        explore_give_up("make a temporary file");
    return fd;
}

static char *path_of(int fd)
{
    return g_strdup_printf("/proc/self/fd/%d", fd);
}

bool input_read(void)
{
    char chunk[CHUNK];
    ssize_t size = read(STDIN_FILENO, chunk, sizeof chunk);

    if (size <= 0) {
        is_complete = size == 0 || (errno != EINTR && errno != EAGAIN);
        return is_complete;
    }
    if (file < 0)
        file = scratch_file();
    is_copy = true;
    errno = EFBIG;
    if (lseek(file, 0, SEEK_CUR) > MOST_INPUT || !output_write_all(file, chunk, size))
        explore_give_up("keep its standard input; redirect that from a file");
    return false;
}

void input_init(void)
{
    struct stat status;

    /* The runs' own files must not take these numbers. */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            explore_give_up("open /dev/null");
    bool is_known = fstat(STDIN_FILENO, &status) == 0;
    if (is_known && S_ISREG(status.st_mode) && status.st_nlink > 0 && lseek(STDIN_FILENO, 0, SEEK_CUR) == 0)
        file = STDIN_FILENO;
    is_complete = file >= 0 || isatty(STDIN_FILENO);
    while (!is_complete && poll(&(struct pollfd){ .fd = STDIN_FILENO, .events = POLLIN }, 1, PATIENCE) > 0)
        input_read();
    if (!is_complete && pipe2(silent_pipe, O_CLOEXEC) != 0)
        explore_give_up("make a pipe");
}

int input_source(void)
{
    return is_complete ? -1 : STDIN_FILENO;
}

/* Returns false, with errno set, on any error. */
static bool copy_into(int fd)
{
    char chunk[CHUNK];
    ssize_t size;

    for (off_t offset = 0; (size = pread(file, chunk, sizeof chunk, offset)) > 0; offset += size)
        if (!output_write_all(fd, chunk, size))
            return false;
    return size == 0;
}

/* With a position of its own. */
static int open_input(void)
{
    g_autofree char *path = file < 0 ? g_strdup("/dev/null") : path_of(file);
    int fd = open(path, O_RDONLY);

    if (fd >= 0)
        return fd;
    fd = scratch_file();
    return (file < 0 || copy_into(fd)) && lseek(fd, 0, SEEK_SET) == 0 ? fd : -1;
}

void input_attach(void)
{
    int fd = is_complete ? open_input() : silent_pipe[0];

    if (fd < 0 || dup2(fd, STDIN_FILENO) < 0)
        explore_give_up("pass its standard input on");
    close(fd);
    if (silent_pipe[1])
        close(silent_pipe[1]);
    if (silent_pipe[0] && is_complete)
        close(silent_pipe[0]);
    if (is_copy)
        close(file);
}

char *input_save(void)
{
    if (file < 0 || !is_complete)
        return g_strdup("/dev/null");
    g_autofree char *link = path_of(file);
    char *path = is_copy ? NULL : g_file_read_link(link, NULL);
    if (path)
        return path;
    int fd = g_file_open_tmp("tmemu-input-XXXXXX", &path, NULL);
    bool is_saved = fd >= 0 && copy_into(fd);
    if (fd >= 0)
        close(fd);
    if (!is_saved)
        g_clear_pointer(&path, g_free);
    return path;
}
