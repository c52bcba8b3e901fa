#include "runtime/kept/store.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <time.h>

static bool set_lock(int fd, short type)
{
    return fcntl(fd, F_SETLK, &(struct flock){ .l_type = type, .l_whence = SEEK_SET }) == 0;
}

/* It never blocks, since the holder may have been stopped. */
bool store_lock_file(int fd, unsigned microseconds)
{
    enum {
        PAUSE_MICROSECONDS = 200
    };

    for (unsigned waited = 0; !set_lock(fd, F_WRLCK); waited += PAUSE_MICROSECONDS) {
        if ((errno != EAGAIN && errno != EACCES) || waited >= microseconds)
            return false;
        nanosleep(&(struct timespec){ .tv_nsec = 1000L * PAUSE_MICROSECONDS }, NULL);
    }
    return true;
}

void store_unlock_file(int fd)
{
    set_lock(fd, F_UNLCK);
}

bool store_may_write(uint64_t end)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 && end <= limit.rlim_cur;
}
