/*
 * A store in one sparse file of memory. An archive's place follows from its key, so there is no directory; of two keys
 * with one place, the last to be written wins. When the store is full, all of it is emptied.
 */
#include "runtime/kept/store.h"

#include <fcntl.h>
#include <glib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

enum {
    PLACES = 1 << 24,
    /* Nothing but swap can take this memory back, so it stays well below what a small container is allowed. */
    MOST_BYTES = 256 << 20,
    SHARE_OF_MEMORY = 16,
};

static const uint64_t FILE_SIZE = (uint64_t)PLACES * STORE_LARGEST_ARCHIVE;

typedef struct MemoryStore {
    Store store;
    int (*descriptor)(void);
    uint64_t limit;
} MemoryStore;

static int descriptor_of(const Store *store)
{
    return ((const MemoryStore *)store)->descriptor();
}

static bool open_archive(Store *store, StoreKey key, G_GNUC_UNUSED bool to_write, StorePlace *place)
{
    *place = (StorePlace){ descriptor_of(store), key.words[0] % PLACES * STORE_LARGEST_ARCHIVE, STORE_LARGEST_ARCHIVE };
    return place->fd >= 0;
}

static void close_archive(G_GNUC_UNUSED Store *store, G_GNUC_UNUSED const StorePlace *place)
{
}

static bool welcomes(G_GNUC_UNUSED Store *store, G_GNUC_UNUSED StoreKey key)
{
    return true;
}

static bool discard(int fd, uint64_t start, uint64_t size)
{
    return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start, (off_t)size) == 0;
}

static bool clear(G_GNUC_UNUSED Store *store, const StorePlace *place)
{
    return discard(place->fd, place->start, STORE_LARGEST_ARCHIVE);
}

static void unlock(Store *store)
{
    store_unlock_file(descriptor_of(store));
}

static bool lock(Store *store, uint64_t bytes, unsigned microseconds)
{
    uint64_t limit = MIN(((MemoryStore *)store)->limit, (uint64_t)MOST_BYTES);
    int fd = descriptor_of(store);
    struct sysinfo machine;
    struct stat status;

    if (sysinfo(&machine) == 0)
        limit = MIN(limit, (uint64_t)machine.totalram * machine.mem_unit / SHARE_OF_MEMORY);
    if (bytes > limit || !store_may_write(FILE_SIZE) || !store_lock_file(fd, microseconds))
        return false;
    if (fstat(fd, &status) == 0 &&
        ((uint64_t)status.st_blocks * S_BLKSIZE + bytes <= limit || discard(fd, 0, FILE_SIZE)))
        return true;
    unlock(store);
    return false;
}

int memory_store_create(void)
{
    int fd = store_may_write(FILE_SIZE) ? memfd_create("tmemu-translations", MFD_CLOEXEC) : -1;

    if (fd >= 0 && ftruncate(fd, (off_t)FILE_SIZE) != 0) {
        close(fd);
        return -1;
    }
    return fd;
}

Store *memory_store_new(int (*descriptor)(void), uint64_t limit)
{
    struct stat status;

    if (fstat(descriptor(), &status) != 0 || status.st_uid != geteuid() || (uint64_t)status.st_size != FILE_SIZE)
        return NULL;
    MemoryStore *memory = g_new(MemoryStore, 1);
    *memory = (MemoryStore){ { open_archive, close_archive, welcomes, clear, lock, unlock, .stays_open = true },
                             descriptor,
                             limit };
    return &memory->store;
}
