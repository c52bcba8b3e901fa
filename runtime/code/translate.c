#include "runtime/code/translate.h"

#include "frontend/region/region.h"
#include "runtime/memory/guest_memory.h"
#include "tcg-lite/inspect.h"
#include "tcg-lite/optimise.h"

enum {
    /* Optimising a block costs about as much as this many of its runs would gain. */
    DEFAULT_HOT_THRESHOLD = 2500,
};

/* Code of one page that a translation was made from. */
typedef struct Footprint {
    uint64_t page, lines;
} Footprint;

/* One translation in the making. */
typedef struct Job {
    CodeSource source;
    HistorySource history;
    Translator translator;
    CodeCache *cache;
    uint64_t executable_page; /* The last one found to be so, or 1. */
    uint64_t line_address;    /* Of `line`, or 1. */
    uint32_t line[CODE_LINE_SIZE / sizeof(uint32_t)];
} Job;

static RuntimeOptions options;
static GHashTable *notes;
static GArray *footprints;
static IrRegion *shared_ir;

void translate_init(const RuntimeOptions *given)
{
    options = *given;
    options.hot_threshold = options.hot_threshold ? MIN(options.hot_threshold, INT32_MAX) : DEFAULT_HOT_THRESHOLD;
    notes = g_hash_table_new(NULL, NULL);
    footprints = g_array_new(false, false, sizeof(Footprint));
    shared_ir = g_new(IrRegion, 1);
}

static void add_footprint(uint64_t start, uint64_t end)
{
    for (uint64_t page = start & -(uint64_t)CODE_PAGE_SIZE; page < end; page += CODE_PAGE_SIZE) {
        unsigned i = footprints->len;
        while (i > 0 && g_array_index(footprints, Footprint, i - 1).page != page)
            i--;
        if (i == 0) {
            g_array_append_val(footprints, ((Footprint){ page, 0 }));
            i = footprints->len;
        }
        g_array_index(footprints, Footprint, i - 1).lines |= code_lines(page, start, end);
    }
}

static bool fetch(CodeSource *source, uint64_t address, uint32_t *word)
{
    Job *job = (Job *)source;
    uint64_t line_address = address & -(uint64_t)CODE_LINE_SIZE, page = address & -(uint64_t)CODE_PAGE_SIZE;

    if (line_address != job->line_address) {
        job->line_address = 1;
        add_footprint(line_address, line_address + CODE_LINE_SIZE);
        if (page != job->executable_page && !guest_memory_is_executable(page))
            return false;
        job->executable_page = page;
        if (!guest_read(job->line, line_address, sizeof job->line))
            return false;
        job->line_address = line_address;
    }
    *word = job->line[(address - line_address) / sizeof *word];
    return true;
}

static unsigned notes_at(G_GNUC_UNUSED CodeSource *source, uint64_t address)
{
    return g_hash_table_size(notes) ? GPOINTER_TO_UINT(g_hash_table_lookup(notes, guest_pointer(address))) : 0;
}

bool translate_set_note(uint64_t address, unsigned note, bool has_it)
{
    unsigned old = notes_at(NULL, address), wanted = has_it ? old | note : old & ~note;

    g_hash_table_insert(notes, guest_pointer(address), GUINT_TO_POINTER(wanted));
    return wanted != old;
}

static gboolean is_unmapped(gpointer address, G_GNUC_UNUSED gpointer old, G_GNUC_UNUSED gpointer unused)
{
    return !guest_memory_is_mapped((uintptr_t)address);
}

void translate_forget_unmapped_notes(void)
{
    g_hash_table_foreach_remove(notes, is_unmapped, NULL);
}

static Translation *find_for(HistorySource *history, uint64_t address)
{
    const Job *job = (Job *)((char *)history - offsetof(Job, history));
    return code_cache_find(job->cache, code_cache_table(job->cache, job->translator.mode), address);
}

static uint32_t runs_of(const Translation *translation)
{
    return translation->earlier_runs + options.hot_threshold - MAX(translation->profile.countdown, 0);
}

static bool recall(HistorySource *history, uint64_t address, BlockHistory *block)
{
    const Translation *translation = find_for(history, address);

    if (!translation)
        return false;
    *block = (BlockHistory){ .summary = translation->profile.summary,
                             .runs = runs_of(translation),
                             .fallen = translation->profile.fallen,
                             .region_size = translation->region_size };
    add_footprint(address, block_end(&block->summary));
    return true;
}

/* The block must prove itself hot anew, by the runs that the region leaves to it. */
static void restart_countdown(HistorySource *history, uint64_t address)
{
    Translation *translation = find_for(history, address);

    if (translation->region_size)
        return;
    translation->earlier_runs = runs_of(translation);
    translation->profile.countdown = (int32_t)options.hot_threshold;
}

static unsigned table_of(CodeSource *source, CpuMode mode)
{
    return code_cache_table(((Job *)source)->cache, mode);
}

static void begin(Job *job, CodeCache *cache, CpuMode mode, IrRegion *ir)
{
    job->cache = cache;
    job->source = (CodeSource){ fetch, notes_at, table_of };
    job->history = (HistorySource){ recall, restart_countdown };
    job->translator = translator_new(ir, &job->source, runtime_config(), mode);
    job->executable_page = job->line_address = 1;
    g_array_set_size(footprints, 0);
}

static void verify(const IrRegion *ir, const char *stage)
{
    char *fault = options.verify ? ir_verify(ir) : NULL;

    if (fault) {
        GString *text = g_string_new(NULL);
        ir_print(ir, text);
        g_error("the IR is malformed %s: %s\n%s", stage, fault, text->str);
    }
}

static void optimise(IrRegion *ir)
{
    verify(ir, "as translated");
    ir_optimise(ir);
    verify(ir, "after optimisation");
}

static void end(const Job *job, const X86Compiled *compiled, bool optimised)
{
    const IrRegion *ir = job->translator.ir;
    TranslationView view = {
        .address = ir->blocks[0].address, .optimised = optimised, .mode = job->translator.mode, .ir = ir
    };

    if (options.on_translation && compiled) {
        view.hot_code = compiled->hot.start;
        view.hot_size = compiled->hot.end - compiled->hot.start;
        view.cold_code = compiled->cold.start;
        view.cold_size = compiled->cold.end - compiled->cold.start;
    }
    if (options.on_translation && (compiled || options.interpret))
        options.on_translation(&view);
}

static Translation *finish(const Job *job, Translation *translation, bool optimised)
{
    CodeCache *cache = job->cache;
    X86Compiled compiled;

    optimise(shared_ir);
    translation->table = code_cache_table(cache, job->translator.mode);
    translation->region_size = optimised ? MIN(shared_ir->origin_count, UINT8_MAX) : 0;
    bool fits = x86_compile(cache->memory, shared_ir, translation->table, optimised, &compiled);
    end(job, fits ? &compiled : NULL, optimised);
    if (!fits && !optimised && !cache->memory->has_regions)
        g_error("one block overflows the code cache; raise --code-cache");
    if (!fits || !code_cache_install(cache, translation, &compiled))
        return NULL;
    for (unsigned i = 0; i < footprints->len; i++) {
        const Footprint *footprint = &g_array_index(footprints, Footprint, i);
        if (!code_cache_depend(cache, translation, footprint->page, footprint->lines))
            return NULL;
    }
    return translation;
}

Translation *translate_quickly(CodeCache *cache, CpuMode mode, uint64_t address)
{
    Translation *translation = x86_code_allocate(cache->memory, sizeof *translation);
    Job job;

    if (!translation)
        return NULL;
    translation->profile.countdown = (int32_t)options.hot_threshold;
    begin(&job, cache, mode, shared_ir);
    translate_block(&job.translator, address, &translation->profile);
    return finish(&job, translation, false);
}

Translation *translate_hot(CodeCache *cache, CpuMode mode, Translation *translation)
{
    Job job;

    begin(&job, cache, mode, shared_ir);
    translate_region(&job.translator, &job.history, translation->profile.summary.address);
    /* Whoever still comes to the block alone leaves it at once, and finds the region. */
    translation->earlier_runs -= options.hot_threshold;
    translation->profile.countdown = 0;
    return finish(&job, translation, true);
}

void translate_to_ir(CodeCache *cache, CpuMode mode, uint64_t address, IrRegion *ir)
{
    Job job;

    begin(&job, cache, mode, ir);
    translate_block(&job.translator, address, NULL);
    optimise(ir);
    end(&job, NULL, false);
}
