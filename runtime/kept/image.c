/* An image in an archive is a Preface, the SourcePages, a KeptBlock for each region, and then the back end's image. */
#include "runtime/kept/image.h"

#include "runtime/code/translate.h"

enum {
    /* A kept region serves many processes, so a kept block is hot after this share of the usual runs. */
    HOT_SHARE = 8,
    OWN_PARTS = 3,
};

typedef struct Preface {
    uint32_t page_count, block_count;
    uint64_t source_sum;
} Preface;

typedef struct KeptBlock {
    uint32_t offset;
    int32_t target; /* From the source's base too. */
    uint32_t runs_at_zero;
    uint16_t size;
    uint8_t kind : 4;
    uint8_t flags : 4;
    uint8_t region_size;
} KeptBlock;

_Static_assert(sizeof(BlockCounts) == X86_COUNTERS_SIZE, "an image has room for the counts");

struct Draft {
    X86ImageBuilder *builder;
    X86Source source;
    uint64_t *lines; /* By page. */
    uint64_t source_sum;
    Buffer blocks, translations;
};

Draft *draft_new(const X86Code *memory, X86Source source)
{
    Draft *draft = g_new(Draft, 1);

    *draft = (Draft){ .builder = x86_image_builder_new(memory, source),
                      .source = source,
                      .lines = g_new0(uint64_t, source.size / CODE_PAGE_SIZE) };
    return draft;
}

void draft_free(Draft *draft)
{
    x86_image_builder_free(draft->builder);
    g_free(draft->lines);
    buffer_free(&draft->blocks);
    buffer_free(&draft->translations);
    g_free(draft);
}

size_t draft_size(const Draft *draft)
{
    return BUFFER_COUNT(&draft->blocks, KeptBlock);
}

bool draft_has_room(const Draft *draft)
{
    return x86_image_has_room(draft->builder);
}

void draft_add(Draft *draft, const Translation *translation, const X86Compiled *compiled, const Buffer *lines)
{
    const BlockSummary *summary = &translation->summary;

    for (size_t i = 0; i < BUFFER_COUNT(lines, SourceLine); i++) {
        SourceLine line = BUFFER_ITEMS(lines, SourceLine)[i];
        uint64_t *page = &draft->lines[line.offset / CODE_PAGE_SIZE];
        uint64_t bit = 1ULL << line.offset % CODE_PAGE_SIZE / CODE_LINE_SIZE;
        draft->source_sum += *page & bit ? 0 : line.hash;
        *page |= bit;
    }
    x86_image_add(draft->builder, compiled, summary->address, translation->counts);
    BUFFER_ADD(&draft->translations, const Translation *) = translation;
    BUFFER_ADD(&draft->blocks, KeptBlock) = (KeptBlock){ .offset = summary->address - draft->source.base,
                                                         .target = (int32_t)(summary->target - draft->source.base),
                                                         .size = summary->size,
                                                         .kind = summary->kind,
                                                         .flags = summary->flags,
                                                         .region_size = translation->region_size };
}

static void keep_profiles(Draft *draft)
{
    uint32_t countdown = (translate_hot_threshold() + HOT_SHARE - 1) / HOT_SHARE;

    for (size_t i = 0; i < draft_size(draft); i++) {
        const Translation *translation = BUFFER_ITEMS(&draft->translations, const Translation *)[i];
        BlockCounts counts = { (int32_t)countdown, translation->counts->fallen };
        memcpy(x86_image_counters(draft->builder, i), &counts, sizeof counts);
        BUFFER_ITEMS(&draft->blocks, KeptBlock)[i].runs_at_zero = translation_runs(translation) + countdown;
    }
}

static Buffer list_pages(const Draft *draft)
{
    Buffer pages = { 0 };

    for (size_t page = 0; page < draft->source.size / CODE_PAGE_SIZE; page++)
        if (draft->lines[page])
            BUFFER_ADD(&pages, SourcePage) = (SourcePage){ page * CODE_PAGE_SIZE, draft->lines[page] };
    return pages;
}

/* This spares the work and the lock. The archive decides again, once no other process can change it. */
static bool is_wanted(Archive *archive, const IndexEntry *entries, size_t count, uint64_t stale_generation)
{
    ArchiveState state;
    IndexEntry known;
    size_t lacking = 0;

    if (archive_state(archive, &state) && state.generation == stale_generation)
        state = (ArchiveState){ 0 };
    for (size_t i = 0; i < count; i++)
        lacking += !archive_find(archive, &state, entries[i].offset, &known) || known.is_region < entries[i].is_region;
    return archive_wants(&state, lacking, count);
}

static bool add_to_archive(Draft *draft, Archive *archive, Store *store, const IndexEntry *entries,
                           uint64_t stale_generation)
{
    Buffer pages = list_pages(draft);
    Preface preface = { BUFFER_COUNT(&pages, SourcePage), draft_size(draft), draft->source_sum };
    struct iovec parts[OWN_PARTS + X86_IMAGE_PARTS] = { { &preface, sizeof preface },
                                                        { pages.bytes, pages.size },
                                                        { draft->blocks.bytes, draft->blocks.size } };

    keep_profiles(draft);
    x86_image_finish(draft->builder, parts + OWN_PARTS);
    bool is_added = archive_add(
        archive, store, &(NewImage){ parts, G_N_ELEMENTS(parts), entries, draft_size(draft), stale_generation });
    buffer_free(&pages);
    return is_added;
}

size_t draft_save(Draft *draft, Archive *archive, Store *store, uint64_t stale_generation)
{
    size_t count = draft_size(draft);
    const KeptBlock *blocks = BUFFER_ITEMS(&draft->blocks, KeptBlock);
    IndexEntry *entries = g_new(IndexEntry, count);

    for (size_t i = 0; i < count; i++)
        entries[i] = (IndexEntry){ .offset = blocks[i].offset, .number = i, .is_region = blocks[i].region_size != 0 };
    bool is_added = is_wanted(archive, entries, count, stale_generation) &&
                    add_to_archive(draft, archive, store, entries, stale_generation);
    g_free(entries);
    return is_added ? count : 0;
}

SourceMatch image_load(LoadedImage *image, X86Code *memory, Archive *archive, Store *store, unsigned number,
                       const X86Source *source, SeenLines *seen)
{
    ArchiveReader in;
    X86ImageReader *reader = &in.reader;
    Preface preface;

    if (!archive_begin_reading(archive, store, number, &in) || !reader->read(reader, &preface, sizeof preface) ||
        preface.page_count > source->size / CODE_PAGE_SIZE || preface.block_count > reader->left / sizeof(KeptBlock))
        return SOURCE_DIFFERENT;
    /* A small code cache would be flushed again and again. */
    if (reader->left > x86_code_room(memory) / 2)
        return SOURCE_UNKNOWN;
    g_autofree SourcePage *pages = g_new(SourcePage, preface.page_count);
    if (!reader->read(reader, pages, preface.page_count * sizeof *pages))
        return SOURCE_DIFFERENT;
    SourceMatch match = source_match(seen, memory, source, pages, preface.page_count, preface.source_sum);
    if (match != SOURCE_SAME)
        return match;

    KeptBlock *blocks = x86_code_allocate(memory, preface.block_count * sizeof *blocks);
    const X86Image *code = blocks && reader->read(reader, blocks, preface.block_count * sizeof *blocks)
                               ? x86_image_load(memory, reader, *source)
                               : NULL;
    if (!code)
        return SOURCE_DIFFERENT;
    *image = (LoadedImage){ code, blocks, preface.block_count };
    return SOURCE_SAME;
}

bool image_translation(const LoadedImage *image, X86Code *memory, const X86Source *source, IndexEntry entry,
                       Translation *translation, X86Compiled *compiled)
{
    const KeptBlock *block = entry.number < image->block_count ? &image->blocks[entry.number] : NULL;
    uint64_t address = source->base + entry.offset;

    if (!block || block->offset != entry.offset || (block->region_size != 0) != entry.is_region ||
        !x86_image_region(memory, image->code, entry.number, address, compiled))
        return false;
    translation->summary =
        (BlockSummary){ address, source->base + block->target, block->size, block->kind, block->flags };
    translation->counts = x86_image_loaded_counters(image->code, entry.number);
    translation->runs_at_zero = block->runs_at_zero;
    translation->region_size = block->region_size;
    return true;
}
