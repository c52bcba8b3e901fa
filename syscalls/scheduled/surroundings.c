/* What else a program could learn from the host, and would differ between a run and its replay. */
#include "syscalls/scheduled/internal.h"

#include <asm/termbits.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

enum {
    MEMORY_DEVICES = 1,
    DEVICE_RANDOM = 8,
    DEVICE_URANDOM = 9,
    /* In arm64's struct stat. */
    MODE_OFFSET = 16,
    BLOCK_SIZE_OFFSET = 56,
};

static Random bytes;
static bool has_opened_random;

void surroundings_init(uint64_t seed)
{
    bytes = random_stream(seed, STREAM_BYTES);
}

/* ---- Random bytes ---- */

static void fill(uint64_t address, int64_t size)
{
    for (int64_t done = 0; done < size; done += sizeof(uint64_t)) {
        uint64_t word = random_next(&bytes);
        guest_write(address + done, &word, MIN((size_t)(size - done), sizeof word));
    }
}

int64_t scheduled_getrandom(Syscall *call)
{
    int64_t size = serve_as_usual(call);
    fill(call->args[0], size);
    return size;
}

static bool is_random_device(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISCHR(status.st_mode) &&
           (status.st_rdev == makedev(MEMORY_DEVICES, DEVICE_RANDOM) ||
            status.st_rdev == makedev(MEMORY_DEVICES, DEVICE_URANDOM));
}

int64_t scheduled_openat(Syscall *call)
{
    int64_t fd = serve_as_usual(call);
    has_opened_random |= fd >= 0 && call->path && strstr(call->path, "random");
    return fd;
}

int64_t scheduled_read(Syscall *call)
{
    int fd = (int)call->args[0];
    int64_t size = serve_as_usual(call);

    if (size > 0 && (has_opened_random || fd == STDIN_FILENO) && is_random_device(fd))
        fill(call->args[1], size);
    else if (size == sizeof(uint64_t))
        timers_note_read(fd, call->args[1]);
    return size;
}

/* ---- Output is never to a terminal. The C library would buffer it otherwise, and so run other instructions. ---- */

static bool is_output(uint64_t fd)
{
    return (int)fd == STDOUT_FILENO || (int)fd == STDERR_FILENO;
}

static int64_t describe_file(Syscall *call, bool may_be_output, uint64_t address)
{
    int64_t result = serve_as_usual(call);
    uint32_t mode;

    if (result == 0 && may_be_output && is_output(call->args[0]) && COPY_IN(&mode, address + MODE_OFFSET)) {
        mode = S_ISCHR(mode) ? (mode & ~S_IFMT) | S_IFIFO : mode;
        COPY_OUT(address + MODE_OFFSET, &mode);
        COPY_OUT(address + BLOCK_SIZE_OFFSET, &(int32_t){ PIPE_BUF });
    }
    return result;
}

int64_t scheduled_fstat(Syscall *call)
{
    return describe_file(call, true, call->args[1]);
}

int64_t scheduled_newfstatat(Syscall *call)
{
    return describe_file(call, call->path && !call->path[0], call->args[2]);
}

int64_t scheduled_ioctl(Syscall *call)
{
    unsigned request = call->args[1];
    bool asks_terminal = request == TCGETS || request == TCGETS2 || request == TIOCGWINSZ;

    return asks_terminal && is_output(call->args[0]) ? -ENOTTY : serve_as_usual(call);
}
