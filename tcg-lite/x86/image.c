/* Loads images, and finds what is in them. */
#include "tcg-lite/x86/image_format.h"

#include <string.h>

enum {
    RELOCATIONS_AT_ONCE = 2048,
};

struct X86Image {
    ImageHeader header;
    uint8_t *sections[SECTION_RELOCATIONS];
    uint64_t source_base;
};

X86Source x86_source_at(const X86Code *code, uint64_t base, uint32_t size)
{
    uint64_t lowest = MIN(base - X86_SOURCE_MARGIN, (uintptr_t)code->base);
    uint64_t highest = MAX(base + size + X86_SOURCE_MARGIN, (uintptr_t)code->base + code->size);

    if (!ir_source_may_move(base))
        return (X86Source){ base, size, X86_FIXED };
    return (X86Source){ base, size, highest - lowest < INT32_MAX ? X86_RELATIVE : X86_ABSOLUTE };
}

static bool read_sections(X86Code *code, X86ImageReader *reader, X86Image *image)
{
    uint64_t total = 0;

    if (!reader->read(reader, &image->header, sizeof image->header))
        return false;
    for (unsigned section = 0; section < SECTION_COUNT; section++)
        total += image->header.sizes[section];
    if (total > reader->left)
        return false;
    for (unsigned section = 0; section < SECTION_RELOCATIONS; section++) {
        size_t size = image->header.sizes[section];
        image->sections[section] = section == SECTION_CODE ? x86_take(code, &code->loose, size, IMAGE_ALIGNMENT)
                                                           : x86_take(code, &code->data, size, sizeof(IrVector));
        if (!image->sections[section] || !reader->read(reader, image->sections[section], size))
            return false;
    }
    return true;
}

/* Relocations are applied as they are read, and so before they can be trusted. */
static bool relocate(const X86Code *code, X86ImageReader *reader, const X86Image *image)
{
    uint8_t *start = image->sections[SECTION_CODE];
    size_t size = image->header.sizes[SECTION_CODE];
    Relocation batch[RELOCATIONS_AT_ONCE];
    const uint32_t distances[1 << IMAGE_TARGET_BITS] = {
        [TARGET_COUNTERS] = image->sections[SECTION_COUNTERS] - start,
        [TARGET_CONSTANTS] = image->sections[SECTION_CONSTANTS] - start,
        [TARGET_STUBS] = code->base - start,
        [TARGET_SOURCE] = image->source_base - (uintptr_t)start,
    };

    for (size_t left = image->header.sizes[SECTION_RELOCATIONS] / sizeof *batch, count; left; left -= count) {
        count = MIN(left, (size_t)RELOCATIONS_AT_ONCE);
        if (!reader->read(reader, batch, count * sizeof *batch))
            return false;
        for (const Relocation *relocation = batch; relocation < batch + count; relocation++) {
            bool is_absolute = relocation->target == TARGET_SOURCE_ABSOLUTE;
            if (relocation->site + (is_absolute ? sizeof(uint64_t) : sizeof(uint32_t)) > size)
                return false;
            if (is_absolute)
                add_to_64(start + relocation->site, image->source_base);
            else
                add_to_32(start + relocation->site, distances[relocation->target]);
        }
    }
    return true;
}

const X86Image *x86_image_load(X86Code *code, X86ImageReader *reader, X86Source source)
{
    size_t count = code->image_count;

    if (!code->images)
        code->images = x86_code_allocate(code, X86_MAX_IMAGES * sizeof(X86Image *));
    X86Image *image = code->images && count < X86_MAX_IMAGES ? x86_code_allocate(code, sizeof *image) : NULL;
    if (!image)
        return NULL;
    image->source_base = source.base;
    if (!read_sections(code, reader, image) || !relocate(code, reader, image) || !reader->is_sound(reader))
        return NULL;
    code->has_regions = true;
    code->images[count] = image;
    atomic_store_explicit(&code->image_count, count + 1, memory_order_release);
    return image;
}

/* As x86_emit_entry() leaves it. An entry keeps its first record, which knows where its mismatches lead. */
static X86Entry *entry_of(X86Code *code, uint8_t *start, size_t size, uint64_t address)
{
    uint8_t *checked = start - size;
    uint32_t record;

    memcpy(&record, checked - sizeof record, sizeof record);
    if (record)
        return (X86Entry *)(code->base + record);
    X86Entry *entry = x86_code_allocate(code, sizeof *entry);
    if (!entry)
        return NULL;
    *entry =
        (X86Entry){ .address = address, .code = start, .checked = checked, .on_mismatch = start - sizeof(int32_t) };
    record = (uint8_t *)entry - code->base;
    memcpy(checked - sizeof record, &record, sizeof record);
    return entry;
}

bool x86_image_region(X86Code *code, const X86Image *image, unsigned region, uint64_t address, X86Compiled *compiled)
{
    RegionStart start = ((const RegionStart *)image->sections[SECTION_STARTS])[region];
    uint8_t *first = image->sections[SECTION_CODE] + start.code;

    *compiled = (X86Compiled){ .code = first,
                               .entry = start.entry_size ? entry_of(code, first, start.entry_size, address) : NULL };
    return compiled->entry || !start.entry_size;
}

void *x86_image_loaded_counters(const X86Image *image, unsigned region)
{
    return image->sections[SECTION_COUNTERS] + (size_t)region * X86_COUNTERS_SIZE;
}

static const X86Image *image_at(const X86Code *code, uintptr_t address)
{
    size_t count = atomic_load_explicit(&code->image_count, memory_order_acquire);

    if (count == 0)
        return NULL;
    const X86Image **image = code->images;
    for (; count > 1; count -= count / 2)
        image += address >= (uintptr_t)image[count / 2]->sections[SECTION_CODE] ? count / 2 : 0;
    return address - (uintptr_t)(*image)->sections[SECTION_CODE] < (*image)->header.sizes[SECTION_CODE] ? *image : NULL;
}

bool x86_image_safepoint_from(const X86Code *code, uintptr_t address, X86Safepoint *safepoint)
{
    const X86Image *image = image_at(code, address);

    if (!image)
        return false;
    const uint8_t *start = image->sections[SECTION_CODE];
    const PackedSafepoint *all = (const PackedSafepoint *)image->sections[SECTION_SAFEPOINTS];
    size_t count = image->header.sizes[SECTION_SAFEPOINTS] / sizeof *all, low = 0, high = count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (all[middle].code < address - (uintptr_t)start)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == count)
        return false;
    *safepoint = ((const X86Safepoint *)image->sections[SECTION_DETAILS])[all[low].detail];
    safepoint->origin = image->source_base + all[low].origin * sizeof(uint32_t);
    safepoint->code = start + all[low].code - code->base;
    safepoint->map = safepoint->map ? image->sections[SECTION_CONSTANTS] + safepoint->map - 1 - code->base
                                    : (uint8_t *)code->convention - code->base;
    return true;
}
