/*
 * An archive is a header, the images, and the index. Each image follows a Frame. The index is the number of the first
 * entry of each bucket of addresses and of the end, and then the entries.
 */
#include "runtime/kept/archive.h"

#include "runtime/memory/guest_memory.h"
#include "support/buffer.h"

#include <unistd.h>

enum {
    BUCKET_SIZE = 512,
    BUCKET_ENTRIES = BUCKET_SIZE / sizeof(uint32_t),
    FRAME_ALIGNMENT = 64,
    READ_SIZE = 64 << 10, /* A piece that is hashed while it is still in a near cache. */
    LEAST_READ = 32 << 10,
    LEAST_VIEW = 1 << 20,
    LEAST_ENTRIES = 8,
    MOST_PARTS = 20,
    /* A writer waits for others about as long as it took to translate what it has. */
    MICROSECONDS_PER_ENTRY = 2,
};

typedef struct HeaderStart {
    StoreKey key;
    ArchiveState state;
} HeaderStart;

typedef struct Header {
    HeaderStart start;
    uint32_t frame_offsets[ARCHIVE_IMAGES];
    uint64_t entry_count;
    uint64_t checksum; /* Of the rest of the header, and the index. Only writers test it. */
} Header;

typedef struct Frame {
    uint64_t size, checksum;
} Frame;

static size_t bucket_count(const Archive *archive)
{
    return (archive->source_size + BUCKET_SIZE - 1) / BUCKET_SIZE;
}

static size_t entries_offset(const Archive *archive)
{
    return (bucket_count(archive) + 1) * sizeof(uint32_t);
}

static bool is_for(const Archive *archive, const HeaderStart *start)
{
    return !memcmp(&start->key, &archive->key, sizeof archive->key) && start->state.image_count <= ARCHIVE_IMAGES;
}

static void begin_hash(XXH3_state_t *hash, const Archive *archive)
{
    XXH3_64bits_reset(hash);
    XXH3_64bits_update(hash, &archive->key, sizeof archive->key);
}

/* ---- Reading ---- */

void archive_open(Archive *archive, Store *store)
{
    StorePlace place;

    archive_close(archive);
    if (!store->open(store, archive->key, false, &place))
        return;
    void *view = mmap(NULL, LEAST_VIEW, PROT_READ, MAP_PRIVATE, place.fd, (off_t)place.start);
    store->close(store, &place);
    if (view != MAP_FAILED) {
        archive->view = view;
        archive->view_size = LEAST_VIEW;
    }
}

void archive_close(Archive *archive)
{
    if (archive->view)
        munmap((void *)archive->view, archive->view_size);
    archive->view = NULL;
}

static bool extend_view(Archive *archive, uint64_t end)
{
    if (!archive->view || end > STORE_LARGEST_ARCHIVE)
        return false;
    if (end <= archive->view_size)
        return true;
    size_t size = MIN(host_page_up(end + end / 2), (uint64_t)STORE_LARGEST_ARCHIVE);
    void *view = mremap((void *)archive->view, archive->view_size, size, MREMAP_MAYMOVE);
    if (view == MAP_FAILED)
        return false;
    archive->view = view;
    archive->view_size = size;
    return true;
}

static bool peek(Archive *archive, void *to, uint64_t offset, size_t size)
{
    return extend_view(archive, offset + size) && guest_read(to, (uintptr_t)archive->view + offset, size);
}

bool archive_state(Archive *archive, ArchiveState *state)
{
    HeaderStart start;
    bool is_readable = peek(archive, &start, 0, sizeof start), exists = is_readable && is_for(archive, &start);

    /* An empty file would cost a fault at each look. */
    if (!is_readable)
        archive_close(archive);
    *state = exists ? start.state : (ArchiveState){ 0 };
    return exists;
}

bool archive_find(Archive *archive, const ArchiveState *state, uint32_t offset, IndexEntry *entry)
{
    uint32_t range[2];
    IndexEntry entries[BUCKET_ENTRIES];

    if (!state->image_count ||
        !peek(archive, range, (uint64_t)state->index_offset + offset / BUCKET_SIZE * sizeof *range, sizeof range))
        return false;
    uint32_t count = range[1] - range[0];
    uint64_t first = state->index_offset + entries_offset(archive) + (uint64_t)range[0] * sizeof *entry;
    if (count > BUCKET_ENTRIES || !peek(archive, entries, first, count * sizeof *entry))
        return false;
    for (uint32_t i = 0; i < count; i++) {
        if (entries[i].offset == offset) {
            *entry = entries[i];
            return true;
        }
    }
    return false;
}

static bool read_piece(const ArchiveReader *reader, void *to, size_t size)
{
    return reader->fd < 0 ? guest_read(to, reader->next, size)
                          : pread(reader->fd, to, size, (off_t)reader->next) == (ssize_t)size;
}

static bool read_image(X86ImageReader *base, void *to, size_t size)
{
    ArchiveReader *reader = (ArchiveReader *)base;

    reader->is_damaged |= size > base->left;
    for (size_t done = 0, piece; done < size && !reader->is_damaged; done += piece) {
        piece = MIN(size - done, (size_t)READ_SIZE);
        reader->is_damaged = !read_piece(reader, (uint8_t *)to + done, piece);
        hash_update(&reader->hash, (uint8_t *)to + done, piece);
        reader->next += piece;
        base->left -= piece;
    }
    return !reader->is_damaged;
}

static bool is_image_sound(X86ImageReader *base)
{
    ArchiveReader *reader = (ArchiveReader *)base;

    reader->is_damaged |= base->left != 0 || XXH3_64bits_digest(&reader->hash) != reader->checksum;
    return !reader->is_damaged;
}

bool archive_begin_reading(Archive *archive, Store *store, unsigned image, ArchiveReader *reader)
{
    uint32_t offset;
    Frame frame;

    if (!peek(archive, &offset, offsetof(Header, frame_offsets) + image * sizeof offset, sizeof offset) ||
        !peek(archive, &frame, offset, sizeof frame) || frame.size > STORE_LARGEST_ARCHIVE ||
        !extend_view(archive, offset + sizeof frame + frame.size))
        return false;
    reader->reader = (X86ImageReader){ read_image, is_image_sound, frame.size };
    /* To read a large image is cheaper than to fault its pages in, but a descriptor must not be opened for that. */
    StorePlace place;
    if (frame.size < LEAST_READ || !store->stays_open || !store->open(store, archive->key, false, &place))
        place = (StorePlace){ .fd = -1, .start = (uintptr_t)archive->view };
    reader->fd = place.fd;
    reader->next = place.start + offset + sizeof frame;
    reader->checksum = frame.checksum;
    reader->is_damaged = false;
    begin_hash(&reader->hash, archive);
    return true;
}

/* ---- Writing ---- */

/*
 * Each image costs its readers a little, so the bar rises with their number. And what others have kept meanwhile
 * cannot be taken out of an image, so one that is mostly that is left for a later process to make again.
 */
bool archive_wants(const ArchiveState *state, size_t lacking, size_t count)
{
    return lacking >= LEAST_ENTRIES + state->image_count / 2 && lacking >= count - count / 4;
}

static uint64_t checksum_of(const Header *header, const Buffer *index)
{
    return XXH3_64bits_withSeed(index->bytes, index->size, XXH3_64bits(header, offsetof(Header, checksum)));
}

static bool read_all(const StorePlace *place, void *to, uint64_t offset, size_t size)
{
    return pread(place->fd, to, size, (off_t)(place->start + offset)) == (ssize_t)size;
}

static bool read_index(const Archive *archive, const StorePlace *place, Header *header, Buffer *index)
{
    if (!read_all(place, header, 0, sizeof *header) || !is_for(archive, &header->start) ||
        header->entry_count > archive->source_size / sizeof(uint32_t))
        return false;
    size_t size = entries_offset(archive) + header->entry_count * sizeof(IndexEntry);
    return read_all(place, buffer_extend(index, size), header->start.state.index_offset, size) &&
           checksum_of(header, index) == header->checksum;
}

/* Makes an index of the old entries, which are by bucket, and the new ones. Returns how many of those it has taken. */
static size_t merge(const Archive *archive, const Header *header, const Buffer *old, const NewImage *image,
                    Buffer *index)
{
    size_t buckets = bucket_count(archive), taken = 0;
    uint32_t *firsts =
        buffer_extend(index, entries_offset(archive) + (header->entry_count + image->entry_count) * sizeof(IndexEntry));
    IndexEntry *entries = (IndexEntry *)(firsts + buckets + 1), *end = entries;
    const uint32_t *old_firsts = (const uint32_t *)old->bytes;
    /* The new entries of each bucket form a list, by 1 + their numbers. Until the bucket's turn its head is in
     * `firsts`. */
    uint32_t *nexts = g_new(uint32_t, image->entry_count);

    memset(firsts, 0, entries_offset(archive));
    for (size_t i = image->entry_count; i-- > 0;) {
        nexts[i] = firsts[image->entries[i].offset / BUCKET_SIZE];
        firsts[image->entries[i].offset / BUCKET_SIZE] = i + 1;
    }
    for (size_t bucket = 0; bucket < buckets; bucket++) {
        IndexEntry *start = end;
        uint32_t next = firsts[bucket];

        firsts[bucket] = start - entries;
        if (old_firsts && old_firsts[bucket + 1] != old_firsts[bucket])
            end = mempcpy(end, (const IndexEntry *)(old_firsts + buckets + 1) + old_firsts[bucket],
                          (old_firsts[bucket + 1] - old_firsts[bucket]) * sizeof *end);
        for (; next; next = nexts[next - 1]) {
            IndexEntry entry = image->entries[next - 1], *place = start;
            while (place < end && place->offset != entry.offset)
                place++;
            if (place < end && place->is_region >= entry.is_region)
                continue;
            entry.image = header->start.state.image_count;
            end += place == end;
            *place = entry;
            taken++;
        }
    }
    g_free(nexts);
    firsts[buckets] = end - entries;
    index->size = (uint8_t *)end - index->bytes;
    return taken;
}

static size_t size_of(const NewImage *image)
{
    size_t size = 0;

    for (unsigned i = 0; i < image->part_count; i++)
        size += image->parts[i].iov_len;
    return size;
}

/* The most by which the archive grows. */
static size_t growth_for(const Archive *archive, const NewImage *image)
{
    return host_page_up(sizeof(Header) + sizeof(Frame) + size_of(image) + FRAME_ALIGNMENT + entries_offset(archive) +
                        image->entry_count * sizeof(IndexEntry));
}

static bool write_image(const Archive *archive, const StorePlace *place, Header *header, const NewImage *image,
                        const Buffer *index)
{
    static const uint8_t padding[FRAME_ALIGNMENT];
    ArchiveState *state = &header->start.state;
    Frame frame = { .size = size_of(image) };
    struct iovec parts[MOST_PARTS] = { { &frame, sizeof frame } }, *end = parts + 1;
    uint32_t offset = state->index_offset;
    XXH3_state_t hash;

    g_assert(image->part_count + 3 <= MOST_PARTS);
    begin_hash(&hash, archive);
    for (unsigned i = 0; i < image->part_count; i++) {
        hash_update(&hash, image->parts[i].iov_base, image->parts[i].iov_len);
        *end++ = image->parts[i];
    }
    frame.checksum = XXH3_64bits_digest(&hash);
    *end++ = (struct iovec){ (void *)padding, -(offset + sizeof frame + frame.size) % FRAME_ALIGNMENT };
    state->index_offset += sizeof frame + frame.size + end[-1].iov_len;
    *end++ = (struct iovec){ index->bytes, index->size };

    header->frame_offsets[state->image_count++] = offset;
    header->entry_count = (index->size - entries_offset(archive)) / sizeof(IndexEntry);
    header->checksum = checksum_of(header, index);
    ssize_t size = (ssize_t)(state->index_offset + index->size - offset);
    return store_may_write(place->start + offset + size) &&
           pwritev(place->fd, parts, (int)(end - parts), (off_t)(place->start + offset)) == size &&
           pwrite(place->fd, header, sizeof *header, (off_t)place->start) == sizeof *header;
}

/* Starting afresh also sheds what is no longer used, and lets regions be made again from a newer profile. */
static bool add_in_place(const Archive *archive, Store *store, const StorePlace *place, const NewImage *image)
{
    Header header;
    const ArchiveState *state = &header.start.state;
    Buffer old = { 0 }, index = { 0 };
    bool goes_on = read_index(archive, place, &header, &old) && state->generation != image->stale_generation &&
                   state->image_count < ARCHIVE_IMAGES &&
                   state->index_offset + old.size + growth_for(archive, image) <= STORE_LARGEST_ARCHIVE;

    if (!goes_on) {
        buffer_free(&old);
        header =
            (Header){ .start = { archive->key, { .generation = g_get_real_time(), .index_offset = sizeof header } } };
    }
    bool is_added = archive_wants(state, merge(archive, &header, &old, image, &index), image->entry_count) &&
                    (goes_on || store->clear(store, place)) && write_image(archive, place, &header, image, &index);
    buffer_free(&old);
    buffer_free(&index);
    return is_added;
}

bool archive_add(const Archive *archive, Store *store, const NewImage *image)
{
    StorePlace place;
    bool is_added = false;

    if (!store->lock(store, growth_for(archive, image), MICROSECONDS_PER_ENTRY * image->entry_count))
        return false;
    if (store->open(store, archive->key, true, &place)) {
        is_added = add_in_place(archive, store, &place, image);
        store->close(store, &place);
    }
    store->unlock(store);
    return is_added;
}
