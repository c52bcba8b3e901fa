#include "support/tree.h"

#include "support/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    MEMBERS = 1 << TREE_MEMBER_BITS,
    LOCK_BYTE = 0, /* Of tree_lock(). Each member's is at its number. */
};

typedef struct Header {
    _Atomic uint32_t joins;
} Header;

TreeMember tree_self;

static int (*get_descriptor)(bool may_create);
static Header *header;
static Lock lock; /* A POSIX lock does not keep out the other threads of its holder. */

static off_t start_of(unsigned area)
{
    return (off_t)area << TREE_AREA_BITS;
}

int tree_create(void)
{
    const off_t size = start_of(TREE_JOURNALS + MEMBERS);
    struct rlimit limit;

    if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur < (rlim_t)size)
        return -1;
    int fd = memfd_create("tmemu-tree", MFD_CLOEXEC);
    if (fd >= 0 && ftruncate(fd, size) != 0) {
        close(fd);
        return -1;
    }
    return fd;
}

void tree_init(int (*descriptor)(bool may_create))
{
    get_descriptor = descriptor;
}

bool tree_exists(bool may_create)
{
    return get_descriptor && get_descriptor(may_create) >= 0;
}

void *tree_map(unsigned area, size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, get_descriptor(false), start_of(area));
    return memory == MAP_FAILED ? NULL : memory;
}

void tree_write_byte(unsigned area, size_t offset, uint8_t byte)
{
    struct rlimit limit;

    /* A write beyond the limit would raise SIGXFSZ. */
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur > (rlim_t)start_of(area) + offset)
        (void)!pwrite(get_descriptor(false), &byte, sizeof byte, start_of(area) + (off_t)offset);
}

void tree_discard(unsigned area)
{
    fallocate(get_descriptor(false), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, start_of(area), start_of(1));
}

static int control_lock(int command, struct flock *request, short type, off_t byte)
{
    *request = (struct flock){ .l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1 };
    return fcntl(get_descriptor(false), command, request);
}

static bool set_lock(int command, short type, off_t byte)
{
    struct flock request;
    return control_lock(command, &request, type, byte) == 0;
}

bool tree_join(void)
{
    if (!header)
        header = tree_map(TREE_HEADER, sizeof *header);
    while (header && !tree_self) {
        TreeMember number = header->joins++ % (MEMBERS - 1) + 1;
        if (set_lock(F_SETLK, F_WRLCK, number))
            tree_self = number;
        else if (errno != EAGAIN && errno != EACCES)
            break;
    }
    return tree_self;
}

void tree_after_fork_in_child(void)
{
    tree_self = 0;
}

void tree_rejoin(void)
{
    if (tree_self)
        set_lock(F_SETLK, F_WRLCK, tree_self);
}

bool tree_is_alive(TreeMember member, pid_t *pid)
{
    struct flock holder;

    /* In doubt, it lives. */
    if (member == tree_self || control_lock(F_GETLK, &holder, F_WRLCK, member) != 0)
        holder = (struct flock){ .l_type = F_WRLCK, .l_pid = member == tree_self ? getpid() : 0 };
    if (pid)
        *pid = holder.l_pid;
    return holder.l_type != F_UNLCK;
}

void tree_lock(void)
{
    lock_take(&lock);
    while (!set_lock(F_SETLKW, F_WRLCK, LOCK_BYTE) && errno == EINTR)
        continue;
}

void tree_unlock(void)
{
    set_lock(F_SETLK, F_UNLCK, LOCK_BYTE);
    lock_release(&lock);
}
