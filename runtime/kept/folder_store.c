/*
 * A store in a folder. Each archive is a file, whose date is about that of its last use.
 *
 * Invariant: the ledger's count is at least the size of all archives, since a writer holds the ledger's lock and adds
 * to it before it writes. So the folder is listed only when the count reaches the limit, or once a day.
 * Tested by tests/kept/test_folder.py.
 */
#include "runtime/kept/store.h"

#include <dirent.h>
#include <fcntl.h>
#include <glib.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    HOUR = 60 * 60,
    DAY = 24 * HOUR,
    OLDEST_KEPT = 30 * DAY, /* This is what removes the archives of other builds. */
    KEY_DIGITS = 2 * sizeof(StoreKey),
    SIGHTINGS = 1 << 13,
    SIGHTING_WAYS = 4,
    OWN_BYTES = 48 << 10, /* For the ledger, the sightings and the folder itself. */
};

static const char ledger_name[] = "tmemu-ledger";
static const char sightings_name[] = "tmemu-sightings";
static const char archive_suffix[] = ".tmemu";

typedef struct FolderStore {
    Store store;
    char *path;
    uint64_t limit;
    int ledger; /* While it is locked. */
} FolderStore;

typedef struct Ledger {
    uint64_t bytes;
    int64_t listed_at;
    uint64_t check; /* See check_of(). */
} Ledger;

static bool is_own(const struct stat *status)
{
    return status->st_uid == geteuid() && !(status->st_mode & (S_IWGRP | S_IWOTH));
}

/* Returns -1 unless it is a plain file that only this user can have written. */
static int open_own(const FolderStore *folder, const char *name, bool to_write, struct stat *status)
{
    char path[PATH_MAX];
    int flags = (to_write ? O_RDWR | O_CREAT : O_RDONLY) | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;

    if (strlen(folder->path) + strlen(name) + sizeof "/" > sizeof path)
        return -1;
    stpcpy(stpcpy(stpcpy(path, folder->path), "/"), name);
    int fd = open(path, flags, S_IRUSR | S_IWUSR);
    if (fd >= 0 && (fstat(fd, status) != 0 || !S_ISREG(status->st_mode) || !is_own(status))) {
        close(fd);
        return -1;
    }
    return fd;
}

static bool open_archive(Store *store, StoreKey key, bool to_write, StorePlace *place)
{
    char name[KEY_DIGITS + sizeof archive_suffix];
    struct stat status;

    for (unsigned i = 0; i < KEY_DIGITS; i++)
        name[i] = "0123456789abcdef"[key.words[i / 16] >> i % 16 * 4 & 15];
    memcpy(name + KEY_DIGITS, archive_suffix, sizeof archive_suffix);
    int fd = open_own((FolderStore *)store, name, to_write, &status);
    if (fd < 0)
        return false;
    if (time(NULL) - status.st_mtime > HOUR)
        futimens(fd, NULL);
    *place = (StorePlace){ fd, 0, status.st_size };
    return true;
}

static void close_archive(G_GNUC_UNUSED Store *store, const StorePlace *place)
{
    close(place->fd);
}

/*
 * Many programs run only once, as a fresh build's tests do. Keeping their code would slow them by a fifth, and push
 * useful archives out. So the first meeting only leaves a part of the key in a hash table.
 */
static bool welcomes(Store *store, StoreKey key)
{
    uint32_t mark = (uint32_t)key.words[1], latest[SIGHTING_WAYS + 1] = { mark };
    const size_t size = SIGHTING_WAYS * sizeof mark;
    off_t place = (off_t)(key.words[0] % (SIGHTINGS / SIGHTING_WAYS) * size);
    struct stat status;
    int fd = open_own((FolderStore *)store, sightings_name, true, &status);

    if (fd < 0)
        return false;
    bool is_readable = pread(fd, latest + 1, size, place) >= 0, is_known = false;
    for (unsigned way = 1; way <= SIGHTING_WAYS; way++)
        is_known |= latest[way] == mark;
    if (is_readable && !is_known && store_may_write(place + size))
        (void)!pwrite(fd, latest, size, place);
    close(fd);
    return is_known;
}

static bool clear(G_GNUC_UNUSED Store *store, const StorePlace *place)
{
    return place->size == 0 || ftruncate(place->fd, 0) == 0;
}

/* ---- The size limit ---- */

typedef struct ListedArchive {
    char name[KEY_DIGITS + sizeof archive_suffix];
    struct timespec used_at;
    uint64_t bytes;
} ListedArchive;

/* The folder may hold other files of the user's. */
static bool is_archive_name(const char *name)
{
    return strspn(name, "0123456789abcdef") == KEY_DIGITS && strcmp(name + KEY_DIGITS, archive_suffix) == 0;
}

static gint newest_first(gconstpointer first, gconstpointer second)
{
    struct timespec a = ((const ListedArchive *)first)->used_at, b = ((const ListedArchive *)second)->used_at;
    return a.tv_sec != b.tv_sec ? (a.tv_sec < b.tv_sec ? 1 : -1) : (a.tv_nsec < b.tv_nsec) - (a.tv_nsec > b.tv_nsec);
}

static GArray *list_archives(DIR *listing)
{
    GArray *archives = g_array_new(false, false, sizeof(ListedArchive));
    struct stat status;

    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (!is_archive_name(entry->d_name) ||
            fstatat(dirfd(listing), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) != 0)
            continue;
        ListedArchive archive = { .used_at = status.st_mtim,
                                  .bytes = MAX(status.st_size, status.st_blocks * S_BLKSIZE) };
        memcpy(archive.name, entry->d_name, sizeof archive.name);
        g_array_append_val(archives, archive);
    }
    g_array_sort(archives, newest_first);
    return archives;
}

/* Removes archives that are old, or do not fit in `room` after newer ones, and counts the rest. */
static bool prune(const FolderStore *folder, uint64_t room, Ledger *ledger)
{
    DIR *listing = opendir(folder->path);

    if (!listing)
        return false;
    g_autoptr(GArray) archives = list_archives(listing);
    *ledger = (Ledger){ .bytes = OWN_BYTES, .listed_at = time(NULL) };
    for (unsigned i = 0; i < archives->len; i++) {
        const ListedArchive *archive = &g_array_index(archives, ListedArchive, i);
        bool stays =
            ledger->bytes + archive->bytes <= room && ledger->listed_at - archive->used_at.tv_sec < OLDEST_KEPT;
        if (stays || unlinkat(dirfd(listing), archive->name, 0) != 0)
            ledger->bytes += archive->bytes;
    }
    closedir(listing);
    return true;
}

static uint64_t check_of(const Ledger *ledger)
{
    return ~ledger->bytes * UINT64_C(0x9e3779b97f4a7c15) ^ (uint64_t)ledger->listed_at;
}

static bool make_room(const FolderStore *folder, uint64_t bytes)
{
    Ledger ledger;
    bool is_sound =
        pread(folder->ledger, &ledger, sizeof ledger, 0) == sizeof ledger && ledger.check == check_of(&ledger);
    bool is_full = is_sound && ledger.bytes + bytes > folder->limit;
    /* A full folder is given some slack, so that not every writer has to list it. */
    uint64_t room = is_full ? (folder->limit - bytes) / 4 * 3 : folder->limit - bytes;

    if ((!is_sound || is_full || (uint64_t)(time(NULL) - ledger.listed_at) > DAY) && !prune(folder, room, &ledger))
        return false;
    bool has_room = ledger.bytes + bytes <= folder->limit;
    ledger.bytes += has_room ? bytes : 0;
    ledger.check = check_of(&ledger);
    return pwrite(folder->ledger, &ledger, sizeof ledger, 0) == sizeof ledger && has_room;
}

static void unlock(Store *store)
{
    close(((FolderStore *)store)->ledger);
}

static bool lock(Store *store, uint64_t bytes, unsigned microseconds)
{
    FolderStore *folder = (FolderStore *)store;
    struct stat status;

    /* The guest may have become another user. */
    if (bytes > folder->limit || !store_may_write(bytes) || stat(folder->path, &status) != 0 || !is_own(&status))
        return false;
    folder->ledger = open_own(folder, ledger_name, true, &status);
    if (folder->ledger < 0)
        return false;
    if (store_lock_file(folder->ledger, microseconds) && make_room(folder, bytes))
        return true;
    unlock(store);
    return false;
}

Store *folder_store_new(const char *path, uint64_t limit)
{
    struct stat status;

    if (stat(path, &status) != 0 || !S_ISDIR(status.st_mode) || !is_own(&status))
        return NULL;
    FolderStore *folder = g_new(FolderStore, 1);
    *folder = (FolderStore){
        { open_archive, close_archive, welcomes, clear, lock, unlock, .stays_open = false }, g_strdup(path), limit, -1
    };
    return &folder->store;
}
