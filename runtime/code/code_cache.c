#include "runtime/code/code_cache.h"

#include "frontend/region/region.h"
#include "runtime/memory/guest_memory.h"

#include <string.h>

enum {
    PAGE_LINES = CODE_PAGE_SIZE / CODE_LINE_SIZE,
    /* With fewer dead translations than this, or than so many for each live one, a flush costs more than it frees. */
    LEAST_WASTE = 1 << 14,
    WASTE_PER_LIVE = 8,
};

typedef struct Dependent {
    Translation *translation;
    uint64_t lines;
    struct Dependent *next;
    bool is_suspended;
} Dependent;

typedef struct CodePage {
    uint64_t address;
    uint64_t lines; /* At least those of its dependents. */
    Dependent *dependents;
    uint64_t shared_place;       /* See guest_memory_shared_place(). */
    unsigned mappings_version;   /* When that was looked up. */
    struct CodePage *next_alias; /* With the same place. */
    uint8_t *snapshot;           /* What it held when it was last suspended. */
    bool is_suspended;
    Translation *starting_in[PAGE_LINES];
} CodePage;

bool code_cache_init(CodeCache *cache, size_t size, IrHostFeatures host)
{
    cache->memory = x86_code_new(size, host, cpu_favourite_variables, cpu_favourite_count);
    cache->pages = g_hash_table_new(NULL, NULL);
    cache->aliases = g_hash_table_new(NULL, NULL);
    return cache->memory;
}

unsigned code_cache_table(CodeCache *cache, CpuMode mode)
{
    if (code_cache_known_table(cache, mode) == NO_TABLE)
        cache->tables[cpu_mode_number(mode)] = 1 + x86_add_table(cache->memory, cpu_mode_is_short(mode));
    return code_cache_known_table(cache, mode);
}

void code_cache_flush(CodeCache *cache)
{
    g_hash_table_remove_all(cache->pages);
    memset(cache->recent_pages, 0, sizeof cache->recent_pages);
    g_hash_table_remove_all(cache->aliases);
    cache->spare_links = NULL;
    cache->live_count = cache->dead_count = 0;
    cache->change_count++;
    cache->flush_count++;
    x86_code_reset(cache->memory);
}

bool code_cache_is_mostly_dead(CodeCache *cache)
{
    return cache->dead_count > LEAST_WASTE && cache->dead_count > WASTE_PER_LIVE * cache->live_count;
}

static gpointer page_number(uint64_t address)
{
    return GSIZE_TO_POINTER(address / CODE_PAGE_SIZE);
}

static CodePage **recent_page(CodeCache *cache, uint64_t address)
{
    return &cache->recent_pages[address / CODE_PAGE_SIZE % RECENT_PAGES];
}

static CodePage *find_page(CodeCache *cache, uint64_t address)
{
    CodePage **recent = recent_page(cache, address);

    if (!*recent || address - (*recent)->address >= CODE_PAGE_SIZE)
        *recent = g_hash_table_lookup(cache->pages, page_number(address));
    return *recent;
}

static Translation **line_of(CodePage *page, uint64_t address)
{
    return &page->starting_in[address / CODE_LINE_SIZE % PAGE_LINES];
}

static uint64_t address_of(const Translation *translation)
{
    return translation->summary.address;
}

Translation *code_cache_find(CodeCache *cache, unsigned table, uint64_t address)
{
    CodePage *page = find_page(cache, address);
    Translation *translation = page ? *line_of(page, address) : NULL;

    while (translation &&
           (address_of(translation) != address || translation->table != table || translation->suspensions))
        translation = translation->next_in_line;
    return translation;
}

bool code_cache_link(CodeCache *cache, uint8_t *jump, Translation *target)
{
    if (x86_is_linked(jump))
        return true;
    Incoming *incoming = cache->spare_links ? cache->spare_links : x86_code_allocate(cache->memory, sizeof *incoming);
    if (!incoming)
        return false;
    cache->spare_links = incoming->next;
    *incoming = (Incoming){ x86_link(cache->memory, jump, target->code), target->incoming };
    target->incoming = incoming;
    return true;
}

bool code_cache_publish(CodeCache *cache, Translation *translation)
{
    if (!translation->entry)
        translation->entry = x86_add_entry(cache->memory, address_of(translation), translation->code);
    if (translation->entry)
        x86_publish(cache->memory, translation->table, translation->entry);
    return translation->entry;
}

static void withdraw(CodeCache *cache, const Translation *translation)
{
    if (translation->entry)
        x86_withdraw(cache->memory, translation->table, address_of(translation));
}

static CodePage *first_alias(const CodeCache *cache, uint64_t place)
{
    return g_hash_table_lookup(cache->aliases, page_number(place));
}

static void set_shared_place(CodeCache *cache, CodePage *page, uint64_t place)
{
    if (page->shared_place == place)
        return;
    if (page->shared_place) {
        CodePage *first = first_alias(cache, page->shared_place), **link = &first;
        while (*link != page)
            link = &(*link)->next_alias;
        *link = page->next_alias;
        g_hash_table_insert(cache->aliases, page_number(page->shared_place), first);
    }
    page->shared_place = place;
    if (place) {
        page->next_alias = first_alias(cache, place);
        g_hash_table_insert(cache->aliases, page_number(place), page);
    }
}

static CodePage *find_or_add_page(CodeCache *cache, uint64_t address)
{
    CodePage *page = find_page(cache, address);
    unsigned version = guest_memory_version();

    if (page && page->mappings_version == version)
        return page;
    if (!page) {
        page = x86_code_allocate(cache->memory, sizeof *page);
        if (!page)
            return NULL;
        page->address = address & -(uint64_t)CODE_PAGE_SIZE;
        g_hash_table_insert(cache->pages, page_number(address), page);
    }
    /* The record of a page that was not executable outlives its mapping. */
    page->mappings_version = version;
    set_shared_place(cache, page, guest_memory_shared_place(page->address));
    return page;
}

bool code_cache_install(CodeCache *cache, Translation *translation, const X86Compiled *compiled)
{
    if (!translation->code) {
        CodePage *page = find_or_add_page(cache, address_of(translation));
        if (!page)
            return false;
        translation->next_in_line = *line_of(page, address_of(translation));
        *line_of(page, address_of(translation)) = translation;
        cache->live_count++;
    }
    withdraw(cache, translation);
    translation->code = compiled->code;
    translation->entry = compiled->entry;
    const Incoming *earlier = translation->incoming;

    for (const X86Exit *exit = compiled->exits; exit < compiled->exits + compiled->exit_count; exit++) {
        Translation *target = exit->is_hot ? NULL : code_cache_find(cache, exit->table, exit->address);
        if (target && !code_cache_link(cache, exit->jump, target))
            return false;
    }
    for (; earlier; earlier = earlier->next)
        x86_relink(cache->memory, earlier->link, translation->code);
    return true;
}

bool code_cache_depend(CodeCache *cache, Translation *translation, uint64_t address, uint64_t lines)
{
    CodePage *page = find_or_add_page(cache, address);
    Dependent *dependent = x86_code_allocate(cache->memory, sizeof *dependent);

    if (!page || !dependent)
        return false;
    *dependent = (Dependent){ .translation = translation, .lines = lines, .next = page->dependents };
    page->dependents = dependent;
    page->lines |= lines;
    return true;
}

static void disconnect(CodeCache *cache, Translation *translation)
{
    withdraw(cache, translation);
    while (translation->incoming) {
        Incoming *incoming = translation->incoming;
        x86_unlink(cache->memory, incoming->link);
        translation->incoming = incoming->next;
        incoming->next = cache->spare_links;
        cache->spare_links = incoming;
    }
}

static void kill_translation(CodeCache *cache, Translation *translation)
{
    Translation **place = line_of(find_page(cache, address_of(translation)), address_of(translation));

    while (*place != translation)
        place = &(*place)->next_in_line;
    *place = translation->next_in_line;
    translation->is_dead = true;
    cache->live_count--;
    cache->dead_count++;
    disconnect(cache, translation);
}

static bool invalidate_lines(CodeCache *cache, CodePage *page, uint64_t lines)
{
    bool killed = false;

    if (!(page->lines & lines))
        return false;
    page->lines = 0;
    for (Dependent **place = &page->dependents; *place;) {
        Dependent *dependent = *place;
        if (dependent->lines & lines && !dependent->translation->is_dead) {
            kill_translation(cache, dependent->translation);
            killed = true;
        }
        if (dependent->translation->is_dead) {
            *place = dependent->next;
        } else {
            page->lines |= dependent->lines;
            place = &dependent->next;
        }
    }
    return killed;
}

uint64_t code_lines(uint64_t page, uint64_t start, uint64_t end)
{
    if (end <= page || start >= page + CODE_PAGE_SIZE)
        return 0;
    unsigned first = (MAX(start, page) - page) / CODE_LINE_SIZE;
    unsigned last = (MIN(end, page + CODE_PAGE_SIZE) - 1 - page) / CODE_LINE_SIZE;
    return UINT64_MAX << first & UINT64_MAX >> (63 - last);
}

/* Something done to the pages of a range. */
typedef struct Sweep {
    CodeCache *cache;
    uint64_t start, end;
    bool (*visit)(CodePage *page, struct Sweep *sweep); /* Returns whether to forget the page. */
    bool cut_off;                                       /* Some code can no longer be reached. */
} Sweep;

static gboolean sweep_page(G_GNUC_UNUSED gpointer key, gpointer value, gpointer data)
{
    CodePage *page = value;
    Sweep *sweep = data;
    bool forget = code_lines(page->address, sweep->start, sweep->end) && sweep->visit(page, sweep);

    if (forget) {
        *recent_page(sweep->cache, page->address) = NULL;
        set_shared_place(sweep->cache, page, 0);
    }
    return forget;
}

static bool sweep_range(CodeCache *cache, uint64_t start, uint64_t length, bool (*visit)(CodePage *, Sweep *))
{
    Sweep sweep = { cache, start, start + length, visit, false };

    cache->change_count++;
    if (length / CODE_PAGE_SIZE > g_hash_table_size(cache->pages)) {
        g_hash_table_foreach_remove(cache->pages, sweep_page, &sweep);
        return sweep.cut_off;
    }
    for (uint64_t address = start & -(uint64_t)CODE_PAGE_SIZE; address < sweep.end; address += CODE_PAGE_SIZE) {
        CodePage *page = find_page(cache, address);
        if (page && sweep_page(NULL, page, &sweep))
            g_hash_table_remove(cache->pages, page_number(address));
    }
    return sweep.cut_off;
}

static bool invalidate_page(CodePage *page, Sweep *sweep)
{
    uint64_t lines = code_lines(page->address, sweep->start, sweep->end);

    sweep->cut_off |= invalidate_lines(sweep->cache, page, lines);
    return lines == UINT64_MAX;
}

bool code_cache_invalidate(CodeCache *cache, uint64_t start, uint64_t length)
{
    return sweep_range(cache, start, length, invalidate_page);
}

static bool suspend_page(CodePage *page, Sweep *sweep)
{
    if (!page->snapshot)
        page->snapshot = x86_code_allocate(sweep->cache->memory, CODE_PAGE_SIZE);
    /* If it is suspended already, it has been mapped anew since. */
    if (page->is_suspended || !page->snapshot || guest_memory_is_shared(page->address) ||
        !guest_read(page->snapshot, page->address, CODE_PAGE_SIZE))
        return invalidate_page(page, sweep);

    page->is_suspended = true;
    for (Dependent *dependent = page->dependents; dependent; dependent = dependent->next) {
        dependent->is_suspended = true;
        if (!dependent->translation->is_dead) {
            dependent->translation->suspensions++;
            disconnect(sweep->cache, dependent->translation);
            sweep->cut_off = true;
        }
    }
    return false;
}

bool code_cache_suspend(CodeCache *cache, uint64_t start, uint64_t length)
{
    return sweep_range(cache, start, length, suspend_page);
}

static bool resume_page(CodePage *page, Sweep *sweep)
{
    uint8_t now[CODE_PAGE_SIZE];
    uint64_t changed = 0;

    if (!page->is_suspended || guest_memory_is_shared(page->address) || !guest_read(now, page->address, sizeof now))
        return invalidate_page(page, sweep);
    page->is_suspended = false;
    for (size_t line = 0; line < PAGE_LINES; line++)
        if (memcmp(now + line * CODE_LINE_SIZE, page->snapshot + line * CODE_LINE_SIZE, CODE_LINE_SIZE) != 0)
            changed |= 1ULL << line;
    for (Dependent *dependent = page->dependents; dependent; dependent = dependent->next) {
        dependent->translation->suspensions -= dependent->is_suspended;
        dependent->is_suspended = false;
    }
    sweep->cut_off |= invalidate_lines(sweep->cache, page, changed);
    return false;
}

bool code_cache_resume(CodeCache *cache, uint64_t start, uint64_t length)
{
    return sweep_range(cache, start, length, resume_page);
}

bool code_cache_invalidate_aliases(CodeCache *cache, uint64_t place)
{
    bool killed = false;

    for (CodePage *page = first_alias(cache, place); page; page = page->next_alias)
        killed |= invalidate_lines(cache, page, 1ULL << place % CODE_PAGE_SIZE / CODE_LINE_SIZE);
    return killed;
}
