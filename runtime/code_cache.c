#include "runtime/code_cache.h"

#include "frontend/region.h"
#include "runtime/guest_memory.h"

enum {
    DEFAULT_SIZE = 512 << 20,
    TABLE_SHIFT = 56, /* Above every address that can hold code. */
};

typedef struct Dependent {
    Translation *translation;
    uint64_t lines;
    struct Dependent *next;
} Dependent;

typedef struct CodePage {
    uint64_t address;
    uint64_t lines; /* At least those of its dependents. */
    Dependent *dependents;
    struct CodePage *next_shared;
} CodePage;

X86Code *code_memory;

static GHashTable *translations; /* A set, by key. */
static GHashTable *pages;        /* A set, by address. */
static CodePage *shared_pages;

static guint hash_word(gconstpointer word)
{
    return *(const uint64_t *)word * 0x9e3779b97f4a7c15 >> 32;
}

bool code_cache_init(size_t size)
{
    code_memory = x86_code_new(size ? size : DEFAULT_SIZE, cpu_favourite_variables, cpu_favourite_count);
    translations = g_hash_table_new(hash_word, g_int64_equal);
    pages = g_hash_table_new(hash_word, g_int64_equal);
    return code_memory;
}

void code_cache_flush(void)
{
    g_hash_table_remove_all(translations);
    g_hash_table_remove_all(pages);
    shared_pages = NULL;
    x86_code_reset(code_memory);
}

static uint64_t key_of(unsigned table, uint64_t address)
{
    return address | (uint64_t)table << TABLE_SHIFT;
}

Translation *code_cache_find(unsigned table, uint64_t address)
{
    uint64_t key = key_of(table, address);
    return address >> TABLE_SHIFT ? NULL : g_hash_table_lookup(translations, &key);
}

void code_cache_link(X86Link *link, Translation *target)
{
    if (x86_is_linked(link))
        return;
    link->next_incoming = target->incoming;
    target->incoming = link;
    x86_link(link, translation_entry(target));
}

void code_cache_install(Translation *translation)
{
    X86Entry *entry = translation_entry(translation);

    if (!translation->optimised) {
        translation->key = key_of(entry->table, entry->address);
        g_hash_table_add(translations, translation);
    }
    for (X86Link *link = entry->links; link; link = link->next_outgoing) {
        Translation *target = code_cache_find(entry->table, link->address);
        if (target)
            code_cache_link(link, target);
    }
    if (translation->optimised) {
        x86_withdraw(code_memory, &translation->quick->entry);
        for (X86Link *link = translation->incoming; link; link = link->next_incoming)
            x86_link(link, entry);
    }
}

static CodePage *add_page(uint64_t address)
{
    CodePage *page = x86_code_allocate(code_memory, sizeof *page);

    if (!page)
        return NULL;
    page->address = address;
    g_hash_table_add(pages, page);
    if (guest_memory_is_shared(address)) {
        page->next_shared = shared_pages;
        shared_pages = page;
    }
    return page;
}

bool code_cache_depend(Translation *translation, uint64_t address, uint64_t lines)
{
    CodePage *page = g_hash_table_lookup(pages, &address);
    Dependent *dependent = x86_code_allocate(code_memory, sizeof *dependent);

    if (!page)
        page = add_page(address);
    if (!page || !dependent)
        return false;
    *dependent = (Dependent){ translation, lines, page->dependents };
    page->dependents = dependent;
    page->lines |= lines;
    return true;
}

static void kill_translation(Translation *translation)
{
    translation->is_dead = true;
    g_hash_table_remove(translations, translation);
    x86_withdraw(code_memory, translation_entry(translation));
    for (X86Link *link = translation->incoming; link; link = link->next_incoming)
        x86_unlink(link);
}

static bool invalidate_lines(CodePage *page, uint64_t lines)
{
    bool killed = false;

    if (!(page->lines & lines))
        return false;
    page->lines = 0;
    for (Dependent **place = &page->dependents; *place;) {
        Dependent *dependent = *place;
        if (dependent->lines & lines && !dependent->translation->is_dead) {
            kill_translation(dependent->translation);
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

typedef struct Range {
    uint64_t start, end;
    bool killed;
} Range;

/* Returns whether to forget the page, since whatever is mapped there next may be shared when this was not. */
static gboolean invalidate_page(gpointer key, G_GNUC_UNUSED gpointer value, gpointer data)
{
    CodePage *page = key;
    Range *range = data;
    uint64_t lines = code_lines(page->address, range->start, range->end);

    range->killed |= invalidate_lines(page, lines);
    return lines == UINT64_MAX;
}

bool code_cache_invalidate(uint64_t start, uint64_t length)
{
    Range range = { start, start + length, false };

    if (length / CODE_PAGE_SIZE > g_hash_table_size(pages)) {
        g_hash_table_foreach_remove(pages, invalidate_page, &range);
        return range.killed;
    }
    for (uint64_t address = start & -(uint64_t)CODE_PAGE_SIZE; address < range.end; address += CODE_PAGE_SIZE) {
        CodePage *page = g_hash_table_lookup(pages, &address);
        if (page && invalidate_page(page, page, &range))
            g_hash_table_remove(pages, page);
    }
    return range.killed;
}

bool code_cache_invalidate_aliases(uint64_t address)
{
    bool killed = false;

    for (CodePage *page = shared_pages; page; page = page->next_shared)
        killed |= invalidate_lines(page, 1ULL << address % CODE_PAGE_SIZE / CODE_LINE_SIZE);
    return killed;
}
