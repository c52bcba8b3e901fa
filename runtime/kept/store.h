/*
 * A store holds archives for many processes, each under a key. It may lose or damage any of them at any time, since
 * readers check all that they use (see archive.h). Every failure is silent.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    STORE_LARGEST_ARCHIVE = 256 << 20,
};

typedef struct StoreKey {
    uint64_t words[2];
} StoreKey;

/* Where an archive lies while it is open. */
typedef struct StorePlace {
    int fd;
    uint64_t start;
    uint64_t size; /* At least what has been written there. */
} StorePlace;

typedef struct Store {
    /* To write, the store must be locked; the archive is then made if it is missing. */
    bool (*open)(struct Store *store, StoreKey key, bool to_write, StorePlace *place);
    void (*close)(struct Store *store, const StorePlace *place);
    /* For a key with no archive: whether to make one. It may take the question as a sign that others will ask. */
    bool (*welcomes)(struct Store *store, StoreKey key);
    /* Empties an archive that is open to write. */
    bool (*clear)(struct Store *store, const StorePlace *place);
    /* Keeps other writers out, and makes room for so many more bytes. It waits no longer than it is told to. */
    bool (*lock)(struct Store *store, uint64_t bytes, unsigned microseconds);
    void (*unlock)(struct Store *store);
    bool stays_open; /* Opening and closing are free, and use up no descriptor. */
} Store;

/* A file for each archive. `limit` is in bytes. NULL unless the folder is the user's own, and closed to other writers.
 */
Store *folder_store_new(const char *path, uint64_t limit);

/* Memory that descendants can inherit. Returns its descriptor, or -1. */
int memory_store_create(void);
/* `descriptor` tells its number at each use. NULL unless the memory is the user's own. */
Store *memory_store_new(int (*descriptor)(void), uint64_t limit);

/* ---- For stores and archives ---- */

/* A lock on the file that ends with the process, however that dies. */
bool store_lock_file(int fd, unsigned microseconds);
void store_unlock_file(int fd);
/* Whether a file may be written up to this offset. Beyond RLIMIT_FSIZE the guest would get a signal. */
bool store_may_write(uint64_t end);
