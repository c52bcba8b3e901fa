/*
 * Invariant: a translation is installed only if the code cache has seen no change since it was begun. So one that was
 * made without the runtime's lock is as good as one made with it. Its thread counts as running meanwhile, so the cache
 * is flushed only while it asks for the lock; after that it touches nothing that it had from the cache.
 * Tested by tests/guests/changing_code.c and translation.c.
 */
#include "runtime/code/translate.h"

#include "frontend/region/region.h"
#include "runtime/cpu/world.h"
#include "runtime/kept/kept.h"
#include "runtime/memory/guest_memory.h"
#include "support/stand_in.h"
#include "tcg-lite/inspect.h"
#include "tcg-lite/optimise.h"

enum {
    /* Optimising a block costs about as much as this many of its runs would gain. */
    DEFAULT_HOT_THRESHOLD = 2500,
    LOCKED_WORKSPACE = 0, /* For the holder of the lock. Each of the others is for a thread that has let go of it. */
};

/* Code of one page that a translation was made from. */
typedef struct Footprint {
    uint64_t page, lines;
} Footprint;

/* What translating needs for itself. It goes with the X86Writer of the same number. */
typedef struct Workspace {
    IrRegion *ir;
    Buffer footprints;
    Buffer lines; /* SourceLine, if the result is to be kept. */
    bool is_taken;
} Workspace;

/* One translation in the making. */
typedef struct Job {
    CodeSource source;
    HistorySource history;
    Translator translator;
    CodeCache *cache;
    Workspace *workspace;
    Vcpu *unlocked;        /* The CPU, if it has let go of the lock. */
    uint64_t change_count; /* The cache's, at the start. */
    bool is_outdated;      /* That has been seen to change. */
    bool has_notes;
    bool has_kept_source; /* The address lies in a file whose translations are kept, */
    bool is_kept;         /* and so far the result depends on nothing but lines of code. */
    X86Source kept_source;
    uint64_t executable_page; /* The last one found to be so, or 1. */
    uint64_t line_address;    /* Of `line`, or 1. */
    uint32_t line[CODE_LINE_SIZE / sizeof(uint32_t)];
} Job;

static RuntimeOptions options;
static GHashTable *notes; /* NULL until there is one. */
static Workspace workspaces[X86_WRITERS];

void translate_init(const RuntimeOptions *given)
{
    options = *given;
    options.hot_threshold = options.hot_threshold ? MIN(options.hot_threshold, INT32_MAX) : DEFAULT_HOT_THRESHOLD;
}

unsigned translate_hot_threshold(void)
{
    return options.hot_threshold;
}

void translate_after_fork_in_child(void)
{
    for (unsigned i = 0; i < X86_WRITERS; i++)
        workspaces[i].is_taken = false;
}

/* Returns false if the job's result will be of no use. */
static bool lock_for(Job *job)
{
    if (job->unlocked) {
        world_lock(job->unlocked);
        job->is_outdated = job->cache->change_count != job->change_count;
    }
    return !job->is_outdated;
}

static void unlock_for(const Job *job)
{
    if (job->unlocked)
        world_unlock(job->unlocked);
}

/* ---- The source ---- */

static void add_footprint(Job *job, uint64_t line)
{
    Buffer *footprints = &job->workspace->footprints;
    uint64_t page = line & -(uint64_t)CODE_PAGE_SIZE, bit = 1ULL << (line - page) / CODE_LINE_SIZE;

    for (size_t i = BUFFER_COUNT(footprints, Footprint); i-- > 0;) {
        if (BUFFER_ITEMS(footprints, Footprint)[i].page == page) {
            BUFFER_ITEMS(footprints, Footprint)[i].lines |= bit;
            return;
        }
    }
    BUFFER_ADD(footprints, Footprint) = (Footprint){ page, bit };
}

static bool read_line(Job *job, uint64_t address)
{
    uint64_t page = address & -(uint64_t)CODE_PAGE_SIZE;

    job->line_address = 1;
    add_footprint(job, address);
    if ((page != job->executable_page && !guest_memory_is_executable(page)) ||
        !guest_read(job->line, address, sizeof job->line)) {
        job->is_kept = false;
        return false;
    }
    job->executable_page = page;
    job->line_address = address;
    if (job->has_kept_source)
        BUFFER_ADD(&job->workspace->lines, SourceLine) = source_line(&job->kept_source, address, job->line);
    return true;
}

static bool fetch(CodeSource *source, uint64_t address, uint32_t *word)
{
    Job *job = (Job *)source;
    uint64_t line_address = address & -(uint64_t)CODE_LINE_SIZE;

    if (line_address != job->line_address && !read_line(job, line_address))
        return false;
    *word = job->line[(address - line_address) / sizeof *word];
    return true;
}

static unsigned find_notes(uint64_t address)
{
    return notes ? GPOINTER_TO_UINT(g_hash_table_lookup(notes, GSIZE_TO_POINTER(address))) : 0;
}

static unsigned notes_at(CodeSource *source, uint64_t address)
{
    Job *job = (Job *)source;

    if (!job->has_notes)
        return 0;
    lock_for(job);
    unsigned found = find_notes(address);
    unlock_for(job);
    job->is_kept &= !found;
    return found;
}

bool translate_set_note(uint64_t address, unsigned note, bool has_it)
{
    unsigned old = find_notes(address), wanted = has_it ? old | note : old & ~note;

    if (!notes)
        notes = g_hash_table_new(NULL, NULL);
    g_hash_table_insert(notes, GSIZE_TO_POINTER(address), GUINT_TO_POINTER(wanted));
    return wanted != old;
}

static gboolean is_unmapped(gpointer address, G_GNUC_UNUSED gpointer old, G_GNUC_UNUSED gpointer unused)
{
    return !guest_memory_is_mapped((uintptr_t)address);
}

void translate_forget_unmapped_notes(void)
{
    if (notes)
        g_hash_table_foreach_remove(notes, is_unmapped, NULL);
}

/* Tables get their numbers in the order of their use, so code that names one is good for this process only. */
static unsigned table_of(CodeSource *source, CpuMode mode)
{
    Job *job = (Job *)source;

    lock_for(job);
    unsigned table = code_cache_table(job->cache, mode);
    unlock_for(job);
    job->is_kept = false;
    return table;
}

/* ---- The history ---- */

Translation *translate_find(CodeCache *cache, CpuMode mode, uint64_t address)
{
    Translation *translation = code_cache_find(cache, code_cache_table(cache, mode), address);
    return translation ? translation : kept_find(mode, address);
}

static Job *job_of(HistorySource *history)
{
    return (Job *)((char *)history - offsetof(Job, history));
}

static bool recall(HistorySource *history, uint64_t address, BlockHistory *block)
{
    Job *job = job_of(history);
    const Translation *translation = lock_for(job) ? translate_find(job->cache, job->translator.mode, address) : NULL;

    if (translation)
        *block = (BlockHistory){ .summary = translation->summary,
                                 .runs = translation_runs(translation),
                                 .fallen = translation->counts->fallen,
                                 .region_size = translation->region_size };
    unlock_for(job);
    if (!translation)
        return false;
    for (uint64_t line = address & -(uint64_t)CODE_LINE_SIZE; line < block_end(&block->summary); line += CODE_LINE_SIZE)
        if (line != job->line_address)
            read_line(job, line);
    return true;
}

/* The block must prove itself hot anew, by the runs that the region leaves to it. */
static void restart_countdown(HistorySource *history, uint64_t address)
{
    Job *job = job_of(history);
    Translation *translation = lock_for(job) ? translate_find(job->cache, job->translator.mode, address) : NULL;

    if (translation && !translation->region_size)
        translation_set_countdown(translation, options.hot_threshold);
    unlock_for(job);
}

/* ---- Jobs ---- */

static void begin(Job *job, CodeCache *cache, CpuMode mode, Workspace *workspace, IrRegion *ir)
{
    job->source = (CodeSource){ fetch, notes_at, table_of };
    job->history = (HistorySource){ recall, restart_countdown };
    translator_init(&job->translator, ir, &job->source, runtime_config(), mode);
    job->cache = cache;
    job->workspace = workspace;
    job->unlocked = NULL;
    job->change_count = cache->change_count;
    job->is_outdated = job->is_kept = job->has_kept_source = false;
    job->has_notes = notes;
    job->executable_page = job->line_address = 1;
    workspace->footprints.size = workspace->lines.size = 0;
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

/* `compiled` is NULL for the interpreter. */
static void show(const Job *job, const X86Compiled *compiled, bool optimised)
{
    const IrRegion *ir = job->translator.ir;
    TranslationView view = {
        .address = ir->blocks[0].address, .optimised = optimised, .mode = job->translator.mode, .ir = ir
    };

    if (!options.on_translation)
        return;
    if (compiled) {
        view.hot_code = compiled->hot.start;
        view.hot_size = compiled->hot.end - compiled->hot.start;
        view.cold_code = compiled->cold.start;
        view.cold_size = compiled->cold.end - compiled->cold.start;
    }
    options.on_translation(&view);
}

/* Returns false if the code cache is full. */
static bool install(const Job *job, Translation *translation, const X86Compiled *compiled, bool optimised)
{
    const Workspace *workspace = job->workspace;
    const Footprint *footprints = BUFFER_ITEMS(&workspace->footprints, Footprint);

    show(job, compiled, optimised);
    if (optimised) {
        translation->region_size = MIN(workspace->ir->origin_count, UINT8_MAX);
        /* Whoever still comes to the block alone leaves it at once, and finds the region. */
        translation_set_countdown(translation, 0);
    }
    if (job->has_kept_source)
        kept_add(job->translator.mode, translation, job->is_kept && compiled->sites ? compiled : NULL,
                 &workspace->lines);
    if (!code_cache_install(job->cache, translation, compiled))
        return false;
    for (size_t i = 0; i < BUFFER_COUNT(&workspace->footprints, Footprint); i++)
        if (!code_cache_depend(job->cache, translation, footprints[i].page, footprints[i].lines))
            return false;
    return true;
}

static Translation *new_block(CodeCache *cache, CpuMode mode)
{
    Translation *translation = x86_code_allocate(cache->memory, sizeof *translation);

    if (translation) {
        translation->own_counts.countdown = (int32_t)options.hot_threshold;
        translation->runs_at_zero = options.hot_threshold;
        translation->counts = &translation->own_counts;
        translation->table = code_cache_table(cache, mode);
    }
    return translation;
}

/* Fills in a new block, or makes a region for one that has code. Returns false if it is outdated or does not fit. */
static bool compile(Job *job, Translation *translation, uint64_t address, X86Request *request, X86Compiled *compiled)
{
    BlockSummary summary;

    if (request->optimise)
        translate_region(&job->translator, &job->history, address);
    else
        summary = translate_block(&job->translator, address, &translation->own_counts);
    if (job->is_outdated)
        return false;
    if (!request->optimise)
        translation->summary = summary;
    optimise(job->workspace->ir);
    if (job->is_kept && runtime_config()->observers[0])
        job->is_kept = !kept_may_name_place(job->workspace->ir);
    request->source = job->is_kept ? &job->kept_source : NULL;
    return x86_compile(job->cache->memory, job->workspace->ir, request, compiled);
}

/* Observers may count on the lock, a scheduled run has only one thread at a time, and a stand-in must finish. */
static unsigned choose_workspace(CpuMode mode)
{
    unsigned number = LOCKED_WORKSPACE + 1;

    if (!world_has_several_cpus() || runtime_config()->observers[0] || mode.counting != COUNT_NOTHING ||
        current_stand_in)
        return LOCKED_WORKSPACE;
    while (number < X86_WRITERS && workspaces[number].is_taken)
        number++;
    return number < X86_WRITERS ? number : LOCKED_WORKSPACE;
}

static Translation *translate_in(unsigned number, CodeCache *cache, Vcpu *vcpu, CpuMode mode, uint64_t address)
{
    Workspace *workspace = &workspaces[number];
    Translation *known = code_cache_find(cache, code_cache_table(cache, mode), address);
    Translation *translation = known ? known : new_block(cache, mode);
    X86Compiled compiled;
    Job job;

    if (!translation)
        return NULL;
    if (!workspace->ir)
        workspace->ir = g_new(IrRegion, 1);
    X86Request request = { .table = translation->table, .optimise = known, .writer = number };
    begin(&job, cache, mode, workspace, workspace->ir);
    job.is_kept = job.has_kept_source = kept_source_of(mode, address, &job.kept_source);
    if (number != LOCKED_WORKSPACE) {
        /* Other threads go on in the block meanwhile. */
        if (known)
            translation_set_countdown(known, options.hot_threshold);
        workspace->is_taken = true;
        job.unlocked = vcpu;
    }
    unlock_for(&job);
    bool fits = compile(&job, translation, address, &request, &compiled);
    lock_for(&job);
    workspace->is_taken = false;

    Translation *rival = job.unlocked ? code_cache_find(cache, request.table, address) : NULL;
    if (rival && (!known || rival->region_size))
        return rival;
    if (job.is_outdated)
        return translate_in(LOCKED_WORKSPACE, cache, vcpu, mode, address);
    if (!fits && !known && !cache->memory->has_regions)
        g_error("one block overflows the code cache; raise --code-cache");
    return fits && install(&job, translation, &compiled, known) ? translation : NULL;
}

Translation *translate(CodeCache *cache, Vcpu *vcpu, CpuMode mode, uint64_t address)
{
    return translate_in(choose_workspace(mode), cache, vcpu, mode, address);
}

void translate_to_ir(CodeCache *cache, CpuMode mode, uint64_t address, IrRegion *ir)
{
    Job job;

    begin(&job, cache, mode, &workspaces[LOCKED_WORKSPACE], ir);
    translate_block(&job.translator, address, NULL);
    optimise(ir);
    show(&job, NULL, false);
}
