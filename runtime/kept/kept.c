#include "runtime/kept/kept.h"

#include "frontend/instrument/observer.h"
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

/* A module's translations in one mode. */
typedef struct Edition {
    struct Edition *next;
    unsigned mode; /* Its number. */
    bool has_key;
    bool is_welcome; /* The store wants what is translated here. */
    Archive archive;
    uint64_t stale_generation; /* The archive's, if that has been found to hold an image that does not fit. */
    GSList *drafts;            /* The newest first. */
    Images *images;            /* In the code cache's memory. */
} Edition;

#define FOR_EACH_EDITION(edition, module) \
    for (Edition *edition = (module)->editions; edition; (edition) = (edition)->next)

/* A mapping of a file's code, or a piece of a very large one. */
typedef struct Module {
    X86Source source;
    Edition *editions;
    bool has_changed; /* Its code has changed with no notice, so nothing more is kept. */
    SeenLines seen;   /* In the code cache's memory. */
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

static const CpuMode first_mode = { .memory = MEMORY_DIRECT };

/* Only code of the mode that programs start in is kept; and in a scheduled run, which is made many times, of all. */
static bool is_kept_mode(CpuMode mode)
{
    return cpu_mode_number(mode) == cpu_mode_number(first_mode) || mode.counting != COUNT_NOTHING;
}

static bool has_key(void)
{
    if (kept.config != runtime_config()) {
        kept.config = runtime_config();
        kept.has_key = key_of_translator(kept.config, translate_hot_threshold(), &kept.key);
    }
    return kept.has_key;
}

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

    if (index == kept.count || address < kept.modules[index]->source.base || !kept.options.store || !is_kept_mode(mode))
        return NULL;
    return kept.modules[index]->has_changed ? NULL : kept.modules[index];
}

static uint32_t offset_in(const Module *module, uint64_t address)
{
    return CLAMP(address, module->source.base, end_of(module)) - module->source.base;
}

static Edition *open_edition(Module *module, CpuMode mode)
{
    const TranslatorConfig *config = runtime_config();
    KeyVariant variant = { cpu_mode_number(mode), code_cache_table(kept.cache, mode),
                           offset_in(module, config->focus_start), offset_in(module, config->focus_end), 0 };
    Edition *edition = g_new(Edition, 1);

    for (const Observer *const *observer = config->observers; *observer; observer++)
        variant.base_bits |= module->source.base & (*observer)->address_bits;
    if (variant.focus_start == variant.focus_end)
        variant.focus_start = variant.focus_end = 0;
    *edition = (Edition){ .next = module->editions, .mode = variant.mode, .archive.source_size = module->source.size };
    edition->has_key = has_key() && key_of_source(kept.key, &module->source, &variant, &edition->archive.key);
    if (edition->has_key) {
        archive_open(&edition->archive, kept.options.store);
        edition->is_welcome =
            edition->archive.view || kept.options.store->welcomes(kept.options.store, edition->archive.key);
    }
    return module->editions = edition;
}

static Edition *edition_of(Module *module, CpuMode mode)
{
    FOR_EACH_EDITION (edition, module)
        if (edition->mode == cpu_mode_number(mode))
            return edition;
    return open_edition(module, mode);
}

/* ---- Reading ---- */

static const LoadedImage *load(Module *module, Edition *edition, const ArchiveState *state, unsigned number)
{
    X86Code *memory = kept.cache->memory;

    if (!edition->images)
        edition->images = x86_code_allocate(memory, sizeof *edition->images);
    if (!edition->images)
        return NULL;
    if (edition->images->generation != state->generation)
        *edition->images = (Images){ .generation = state->generation };
    LoadedImage **image = &edition->images->of[number];
    if (!*image && (*image = x86_code_allocate(memory, sizeof **image))) {
        SourceMatch match =
            image_load(*image, memory, &edition->archive, kept.options.store, number, &module->source, &module->seen);
        if (match == SOURCE_DIFFERENT)
            edition->stale_generation = state->generation;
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
    Edition *edition = module ? edition_of(module, mode) : NULL;
    CodeCache *cache = kept.cache;
    ArchiveState state;
    IndexEntry entry;
    X86Compiled compiled;

    if (!edition || !archive_state(&edition->archive, &state) ||
        !archive_find(&edition->archive, &state, address - module->source.base, &entry) ||
        (translation && !entry.is_region))
        return NULL;
    const LoadedImage *image = load(module, edition, &state, entry.image);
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
    return edition_of(module, mode)->is_welcome;
}

bool kept_may_name_place(const IrRegion *ir)
{
    extern const char end[]; /* Of tmemu's static data; see end(3). */
    const uint32_t reach = 1 << 16;
    uint64_t pc = ir->blocks[0].address, heap_end = (uintptr_t)sbrk(0);

    for (unsigned i = 0; i < ir->inst_count; i++) {
        uint64_t value = ir->insts[i].op == IR_OP_const ? ir->insts[i].imm : 0;
        bool is_near_code = ir_source_may_move(pc) && (uint32_t)(value - pc + reach) < 2 * reach;
        bool is_of_host = (value >= (uintptr_t)end && value < heap_end) || value >> 40 == (uintptr_t)&pc >> 40;
        if (value && (is_near_code || is_of_host))
            return true;
    }
    return false;
}

void kept_add(CpuMode mode, const Translation *translation, const X86Compiled *compiled, const Buffer *lines)
{
    Module *module = find_module(mode, translation->summary.address);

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
    Edition *edition = edition_of(module, mode);
    if (!edition->drafts || !draft_has_room(edition->drafts->data))
        edition->drafts = g_slist_prepend(edition->drafts, draft_new(kept.cache->memory, module->source));
    draft_add(edition->drafts->data, translation, compiled, lines);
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
    FOR_EACH_EDITION (edition, module) {
        edition->drafts = g_slist_reverse(edition->drafts);
        for (const GSList *draft = edition->drafts; draft && kept.options.store; draft = draft->next)
            module->tally.kept +=
                draft_save(draft->data, &edition->archive, kept.options.store, edition->stale_generation);
        g_slist_free_full(g_steal_pointer(&edition->drafts), (GDestroyNotify)draft_free);
    }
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
        FOR_EACH_EDITION (edition, module) {
            if (edition->drafts && draft_size(edition->drafts->data) >= LEAST_SHARED)
                save(module);
            if (edition->has_key && !edition->archive.view && module->seen.pages)
                archive_open(&edition->archive, kept.options.store);
        }
    }
}

/* ---- The life of a module ---- */

/* Returns whether code has died. */
static bool empty_module(Module *module)
{
    bool had_images = module->loaded_blocks;

    save(module);
    if (had_images)
        code_cache_invalidate(kept.cache, module->source.base, module->source.size);
    kept.cache->change_count++;
    kept.cache->live_count -= module->loaded_blocks;
    kept.cache->dead_count += module->loaded_blocks;
    for (Edition *edition; (edition = module->editions); g_free(edition)) {
        module->editions = edition->next;
        archive_close(&edition->archive);
    }
    module->loaded_blocks = 0;
    module->seen = (SeenLines){ 0 };
    return had_images;
}

bool kept_reconfigure(void)
{
    bool has_died = false;

    for (size_t i = 0; i < kept.count; i++)
        has_died |= empty_module(kept.modules[i]);
    return has_died;
}

static bool close_module(size_t index)
{
    Module *module = kept.modules[index];
    bool had_images = empty_module(module);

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

static char *name_of(int fd)
{
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", fd);
    char *name = g_file_read_link(link, NULL);
    return name ? name : g_strdup("?");
}

static void open_module(X86Source source, int fd)
{
    Module *module = g_new(Module, 1);

    *module = (Module){ .source = source, .name = kept.options.write_log ? name_of(fd) : NULL };
    if (!runtime_scheduler())
        open_edition(module, first_mode);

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
        FOR_EACH_EDITION (edition, module)
            edition->images = NULL;
        module->seen = (SeenLines){ 0 };
        module->loaded_blocks = 0;
    }
}

/* The drafts are the parent's to save. Freeing them would only make the child copy their pages. */
void kept_after_fork_in_child(void)
{
    for (size_t i = 0; i < kept.count; i++) {
        FOR_EACH_EDITION (edition, kept.modules[i])
            edition->drafts = NULL;
        kept.modules[i]->tally = (Tally){ 0 };
    }
}
