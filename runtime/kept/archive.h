/*
 * An archive holds the images that processes have made of one source, and an index of their blocks by address.
 *
 * Invariant: readers take no lock, and may see any bytes at all. So the index is only a hint, and an image counts only
 * once its own checksum, which covers the key, has been tested on a private copy. The one writer adds an image where
 * the index was, a new index after it, and then the header. Whoever finds that they disagree starts the archive afresh.
 * Tested by tests/kept/test_damage.py and tests/fuzz/kept.c.
 */
#pragma once

#include "runtime/kept/hash.h"
#include "runtime/kept/store.h"
#include "tcg-lite/x86/image.h"

enum {
    ARCHIVE_IMAGES = 256,
};

typedef struct IndexEntry {
    uint32_t offset;      /* In the source. */
    uint32_t number : 23; /* In the image. */
    uint32_t is_region : 1;
    uint32_t image : 8;
} IndexEntry;

typedef struct Archive {
    StoreKey key;
    uint32_t source_size;
    const uint8_t *view; /* A mapping of its start, or NULL. Any read of it may fault. */
    size_t view_size;
} Archive;

/* What the header says just now. */
typedef struct ArchiveState {
    uint64_t generation; /* Changes when it is started afresh. */
    uint32_t image_count;
    uint32_t index_offset;
} ArchiveState;

/* Maps it, if it exists. This holds no descriptor afterwards. */
void archive_open(Archive *archive, Store *store);
void archive_close(Archive *archive);
/* False if it holds nothing. */
bool archive_state(Archive *archive, ArchiveState *state);
/* A region takes the place of the block for its address. */
bool archive_find(Archive *archive, const ArchiveState *state, uint32_t offset, IndexEntry *entry);

typedef struct ArchiveReader {
    X86ImageReader reader;
    int fd;        /* Or -1, if it reads through the view. */
    uint64_t next; /* An offset of that file, or an address. */
    uint64_t checksum;
    bool is_damaged;
    XXH3_state_t hash;
} ArchiveReader;

bool archive_begin_reading(Archive *archive, Store *store, unsigned image, ArchiveReader *reader);

/* An image for archive_add(). */
typedef struct NewImage {
    const struct iovec *parts;
    unsigned part_count;
    const IndexEntry *entries; /* With no `image` yet. */
    size_t entry_count;
    uint64_t stale_generation; /* If it is the archive's, what the archive holds is dropped. */
} NewImage;

/* Whether so many entries that the archive lacks are worth an image with `count` in all. */
bool archive_wants(const ArchiveState *state, size_t lacking, size_t count);
/* Returns whether it has added the image. */
bool archive_add(const Archive *archive, Store *store, const NewImage *image);
