#include "runtime/kept/kept.h"

#include "runtime/code/translate.h"
#include "runtime/kept/image.h"
#include "runtime/kept/key.h"

#include <unistd.h>

enum {
    LEAST_SHARED = 200, /* Fewer translations than this wait for more, until the process ends. */
};

/* The images of one generation of an archive. One with no code has been tried in vain. */
typedef struct Images {
    uint64_t generation;
    LoadedImage *of[ARCHIVE_IMAGES];
} Images;

/* What -d cache tells of a module. */
typedef struct Tally {
    size_t images, reused, refused, translated, kept;
} Tally;

/* A mapping of a file's code, or a piece of a very large one. */
typedef struct Module {
    X86Source source;
    Archive archive;
    uint64_t stale_generation; /* The archive's, if that has been found to hold an image that does not fit. */
    bool is_welcome;           /* The store wants what is translated here. */
    bool has_changed;          /* Its code has changed with no notice, so nothing more is kept. */
    GSList *drafts;            /* The newest first. */
    /* These lie in the code cache's memory. */
    Images *images;
    SeenLines seen;
    size_t loaded_blocks;

    char *name; /* For the log, if there is one. */
    Tally tally;
} Module;

static struct {
    CodeCache *cache;
    KeptOptions options;
    const TranslatorConfig *config; /* What `key` stands for. */
    StoreKey key;
    bool has_key;
    Module **modules; /* By address. They do not overlap. */
    size_t count;
} kept;

/* Only code of the mode that programs start in is kept. */
static const CpuMode kept_mode = { .memory = MEMORY_DIRECT };

void kept_configure(CodeCache *cache, const KeptOptions *options)
{
    kept.cache = cache;
    kept.options = *options;
}

static uint64_t end_of(const Module *module)
{
    return module->source.base + module->source.size;
}

static size_t first_ending_above(uint64_t address)
{
    size_t low = 0, high = kept.count;

    while (low < high) {
        size_t middle = (low + high) / 2;
        if (end_of(kept.modules[middle]) > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static Module *find_module(CpuMode mode, uint64_t address)
{
    size_t index = first_ending_above(address);

    if (index == kept.count || address < kept.modules[index]->source.base || !kept.options.store ||
        cpu_mode_number(mode) != cpu_mode_number(kept_mode))
        return NULL;
    return kept.modules[index]->has_changed ? NULL : kept.modules[index];
}

/* ---- Reading ---- */

static const LoadedImage *load(Module *module, const ArchiveState *state, unsigned number)
{
    X86Code *memory = kept.cache->memory;

    if (!module->images)
        module->images = x86_code_allocate(memory, sizeof *module->images);
    if (!module->images)
        return NULL;
    if (module->images->generation != state->generation)
        *module->images = (Images){ .generation = state->generation };
    LoadedImage **image = &module->images->of[number];
    if (!*image && (*image = x86_code_allocate(memory, sizeof **image))) {
        SourceMatch match =
            image_load(*image, memory, &module->archive, kept.options.store, number, &module->source, &module->seen);
        if (match == SOURCE_DIFFERENT)
            module->stale_generation = state->generation;
        module->loaded_blocks += (*image)->block_count;
        kept.cache->live_count += (*image)->block_count;
        module->tally.reused += (*image)->block_count;
        module->tally.images += match == SOURCE_SAME;
        module->tally.refused += match != SOURCE_SAME;
    }
    return *image && (*image)->code ? *image : NULL;
}

/* `translation` is the block that a region is wanted for, or NULL. */
static Translation *install(CpuMode mode, uint64_t address, Translation *translation)
{
    Module *module = find_module(mode, address);
    CodeCache *cache = kept.cache;
    ArchiveState state;
    IndexEntry entry;
    X86Compiled compiled;

    if (!module || !archive_state(&module->archive, &state) ||
        !archive_find(&module->archive, &state, address - module->source.base, &entry) ||
        (translation && !entry.is_region))
        return NULL;
    const LoadedImage *image = load(module, &state, entry.image);
    if (image && !translation)
        translation = x86_code_allocate(cache->memory, sizeof *translation);
    if (!image || !translation ||
        !image_translation(image, cache->memory, &module->source, entry, translation, &compiled))
        return NULL;
    translation->table = code_cache_table(cache, mode);
    /* One line will do, since a change to any of the image's kills all that lies in the module. */
    uint64_t page = address & -(uint64_t)CODE_PAGE_SIZE;
    return code_cache_depend(cache, translation, page, code_lines(page, address, address + 1)) &&
                   code_cache_install(cache, translation, &compiled)
               ? translation
               : NULL;
}

Translation *kept_find(CpuMode mode, uint64_t address)
{
    return install(mode, address, NULL);
}

bool kept_find_region(CpuMode mode, Translation *block)
{
    return install(mode, block->summary.address, block);
}

/* ---- Writing ---- */

bool kept_source_of(CpuMode mode, uint64_t address, X86Source *source)
{
    Module *module = find_module(mode, address);

    if (!module)
        return false;
    module->tally.translated++;
    *source = module->source;
    return module->is_welcome;
}

void kept_add(const Translation *translation, const X86Compiled *compiled, const Buffer *lines)
{
    Module *module = find_module(kept_mode, translation->summary.address);

    if (!module)
        return;
    for (size_t i = 0; i < BUFFER_COUNT(lines, SourceLine); i++) {
        SourceLine line = BUFFER_ITEMS(lines, SourceLine)[i];
        if (line.offset >= module->source.size)
            compiled = NULL;
        else if (!seen_lines_add(&module->seen, kept.cache->memory, &module->source, line))
            module->has_changed = true;
    }
    if (!compiled || module->has_changed)
        return;
    if (!module->drafts || !draft_has_room(module->drafts->data))
        module->drafts = g_slist_prepend(module->drafts, draft_new(kept.cache->memory, module->source));
    draft_add(module->drafts->data, translation, compiled, lines);
}

static void log_tally(Module *module)
{
    const Tally *tally = &module->tally;

    if (kept.options.write_log && (tally->images || tally->refused || tally->translated)) {
        g_autofree char *line =
            g_strdup_printf("cache: %s: reused %zu in %zu images, refused %zu images, translated %zu, kept %zu\n",
                            module->name, tally->reused, tally->images, tally->refused, tally->translated, tally->kept);
        kept.options.write_log(line, strlen(line));
    }
    module->tally = (Tally){ 0 };
}

static void save(Module *module)
{
    module->drafts = g_slist_reverse(module->drafts);
    for (const GSList *draft = module->drafts; draft && kept.options.store; draft = draft->next)
        module->tally.kept += draft_save(draft->data, &module->archive, kept.options.store, module->stale_generation);
    g_slist_free_full(g_steal_pointer(&module->drafts), (GDestroyNotify)draft_free);
    log_tally(module);
}

void kept_save(void)
{
    for (size_t i = 0; i < kept.count; i++)
        save(kept.modules[i]);
}

/* Children often run the same code as their parent, and a shell's run code of its own that the shell never does. */
void kept_share(void)
{
    for (size_t i = 0; i < kept.count && kept.options.store; i++) {
        Module *module = kept.modules[i];
        if (module->drafts && draft_size(module->drafts->data) >= LEAST_SHARED)
            save(module);
        if (!module->archive.view && module->seen.pages)
            archive_open(&module->archive, kept.options.store);
    }
}

/* ---- The life of a module ---- */

/* Returns whether code has died. */
static bool close_module(size_t index)
{
    Module *module = kept.modules[index];
    bool had_images = module->loaded_blocks;

    save(module);
    if (had_images)
        code_cache_invalidate(kept.cache, module->source.base, module->source.size);
    kept.cache->change_count++;
    kept.cache->live_count -= module->loaded_blocks;
    kept.cache->dead_count += module->loaded_blocks;
    archive_close(&module->archive);
    g_free(module->name);
    g_free(module);
    memmove(&kept.modules[index], &kept.modules[index + 1], (--kept.count - index) * sizeof(Module *));
    return had_images;
}

/* A loader maps a whole file as code and then its data over the end, so a change to lines not yet seen is no matter. */
static bool close_modules(uint64_t start, uint64_t end, bool only_if_seen)
{
    bool has_died = false;

    for (size_t i = first_ending_above(start); i < kept.count && kept.modules[i]->source.base < end;) {
        const Module *module = kept.modules[i];
        if (!only_if_seen || start <= module->source.base ||
            seen_lines_overlap(&module->seen, &module->source, start, end))
            has_died |= close_module(i);
        else
            i++;
    }
    return has_died;
}

bool kept_invalidate(uint64_t start, uint64_t length)
{
    return close_modules(start, start + length, true);
}

static bool has_key(void)
{
    if (kept.config != runtime_config()) {
        kept.config = runtime_config();
        /* The code names its lookup table by number. */
        kept.has_key = key_of_translator(kept.config, translate_hot_threshold(), &kept.key) &&
                       code_cache_table(kept.cache, kept_mode) == 0;
    }
    return kept.has_key;
}

static char *name_of(int fd)
{
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", fd);
    char *name = g_file_read_link(link, NULL);
    return name ? name : g_strdup("?");
}

static void open_module(X86Source source, int fd)
{
    StoreKey key;

    if (!key_of_source(kept.key, &source, &key))
        return;
    Module *module = g_new(Module, 1);
    *module = (Module){ .source = source,
                        .archive = { .key = key, .source_size = source.size },
                        .name = kept.options.write_log ? name_of(fd) : NULL };
    archive_open(&module->archive, kept.options.store);
    module->is_welcome = module->archive.view || kept.options.store->welcomes(kept.options.store, key);

    size_t index = first_ending_above(source.base);
    kept.modules = g_renew(Module *, kept.modules, kept.count + 1);
    memmove(&kept.modules[index + 1], &kept.modules[index], (kept.count++ - index) * sizeof(Module *));
    kept.modules[index] = module;
}

bool kept_open(uint64_t start, uint64_t length, int fd)
{
    bool has_died = close_modules(start, start + length, false);

    for (uint64_t done = 0; done < length && kept.options.store && has_key(); done += X86_MAX_SOURCE_SIZE)
        open_module(x86_source_at(kept.cache->memory, start + done, MIN(length - done, X86_MAX_SOURCE_SIZE)), fd);
    return has_died;
}

void kept_before_flush(void)
{
    for (size_t i = 0; i < kept.count; i++) {
        Module *module = kept.modules[i];
        save(module);
        module->images = NULL;
        module->seen = (SeenLines){ 0 };
        module->loaded_blocks = 0;
    }
}

/* The drafts are the parent's to save. Freeing them would only make the child copy their pages. */
void kept_after_fork_in_child(void)
{
    for (size_t i = 0; i < kept.count; i++) {
        kept.modules[i]->drafts = NULL;
        kept.modules[i]->tally = (Tally){ 0 };
    }
}
