#include "runtime/kept/source.h"

#include "runtime/kept/hash.h"
#include "runtime/memory/guest_memory.h"

enum {
    PAGE_LINES = CODE_PAGE_SIZE / CODE_LINE_SIZE,
};

SourceLine source_line(const X86Source *source, uint64_t address, const void *bytes)
{
    uint64_t offset = address - source->base;
    return (SourceLine){ offset, XXH3_64bits_withSeed(bytes, CODE_LINE_SIZE, offset) };
}

bool seen_lines_add(SeenLines *seen, X86Code *memory, const X86Source *source, SourceLine line)
{
    if (!seen->pages)
        seen->pages = x86_code_allocate(memory, source->size / CODE_PAGE_SIZE * sizeof *seen->pages);
    if (!seen->pages)
        return false;
    uint32_t **page = &seen->pages[line.offset / CODE_PAGE_SIZE];
    if (!*page)
        *page = x86_code_allocate(memory, PAGE_LINES * sizeof **page);
    if (!*page)
        return false;
    uint32_t *known = &(*page)[line.offset / CODE_LINE_SIZE % PAGE_LINES], now = (uint32_t)line.hash | 1;
    if (!*known)
        *known = now;
    return *known == now;
}

bool seen_lines_overlap(const SeenLines *seen, const X86Source *source, uint64_t start, uint64_t end)
{
    uint64_t first = MAX(start, source->base) - source->base, limit = MIN(end - source->base, source->size);

    for (uint64_t line = first / CODE_LINE_SIZE; seen->pages && line * CODE_LINE_SIZE < limit; line++) {
        const uint32_t *page = seen->pages[line / PAGE_LINES];
        if (!page)
            line |= PAGE_LINES - 1;
        else if (page[line % PAGE_LINES])
            return true;
    }
    return false;
}

/*
 * An image holds code that has not run yet. A program may get away with patching such code and not announcing it, so
 * memory that it can write to, or reach through an alias, gets no image.
 */
static bool is_constant_code(uint64_t page, GuestMapping *mapping)
{
    if ((page < mapping->start || page >= mapping->end) && (!guest_memory_next(page, mapping) || page < mapping->start))
        return false;
    return (mapping->flags & (PROT_EXEC | PROT_WRITE | MAPPING_SHARED)) == PROT_EXEC;
}

SourceMatch source_match(SeenLines *seen, X86Code *memory, const X86Source *source, const SourcePage *pages,
                         size_t count, uint64_t sum)
{
    GuestMapping mapping = { 0 };
    uint8_t bytes[CODE_LINE_SIZE];

    for (const SourcePage *page = pages; page < pages + count; page++) {
        if (page->offset >= source->size || page->offset % CODE_PAGE_SIZE)
            return SOURCE_DIFFERENT;
        if (!is_constant_code(source->base + page->offset, &mapping))
            return SOURCE_UNKNOWN;
        for (uint64_t lines = page->lines; lines; lines &= lines - 1) {
            uint64_t address = source->base + page->offset + (uint64_t)__builtin_ctzll(lines) * CODE_LINE_SIZE;
            if (!guest_read(bytes, address, sizeof bytes))
                return SOURCE_UNKNOWN;
            SourceLine line = source_line(source, address, bytes);
            if (!seen_lines_add(seen, memory, source, line))
                return SOURCE_UNKNOWN;
            sum -= line.hash;
        }
    }
    return sum == 0 ? SOURCE_SAME : SOURCE_DIFFERENT;
}
