/* Gathers regions into an image. Until it is finished, each area of its code counts its offsets from 0. */
#include "support/buffer.h"
#include "tcg-lite/x86/image_format.h"

enum {
    /* No region has more code, or more safepoints, than these. */
    REGION_CODE_MARGIN = 4 << 20,
    REGION_DETAIL_MARGIN = IR_MAX_INSTS,
    EXIT_STUB_ROOM = 32, /* With what the emitter may write past the end. */
    EXIT_STUB_SITES = 3,
    RECENT_DETAIL_BITS = 10,
};

typedef struct Region {
    uint32_t address; /* From the source's base. */
    uint8_t area;
} Region;

typedef struct Exit {
    int32_t address; /* From the source's base. */
    uint32_t jump : IMAGE_CODE_BITS;
    uint32_t area : 2;
    uint32_t is_hot : 1;
    uint32_t is_from_optimised : 1;
} Exit;

struct X86ImageBuilder {
    const X86Code *code;
    X86Source source;
    ImageHeader header;
    Buffer areas[X86_AREA_COUNT], safepoints[X86_AREA_COUNT];
    Buffer counters, constants, starts, details, relocations, regions, exits;
    GHashTable *copies; /* By the address of a vector or a map in the code's memory: 1 + its offset in `constants`. */
    uint16_t recent_details[1 << RECENT_DETAIL_BITS]; /* By a hash: 1 + an index of `details`. */
};

/* A path of the region that is being added. */
typedef struct Copy {
    const uint8_t *start, *end;
    X86AreaKind area;
    uint32_t shift; /* An address of the path plus this is its offset in the area. */
} Copy;

X86ImageBuilder *x86_image_builder_new(const X86Code *code, X86Source source)
{
    X86ImageBuilder *builder = g_new0(X86ImageBuilder, 1);

    builder->code = code;
    builder->source = source;
    return builder;
}

void x86_image_builder_free(X86ImageBuilder *builder)
{
    Buffer *buffers[] = { &builder->counters,    &builder->constants, &builder->starts, &builder->details,
                          &builder->relocations, &builder->regions,   &builder->exits };

    for (size_t i = 0; i < G_N_ELEMENTS(buffers); i++)
        buffer_free(buffers[i]);
    for (unsigned area = 0; area < X86_AREA_COUNT; area++) {
        buffer_free(&builder->areas[area]);
        buffer_free(&builder->safepoints[area]);
    }
    g_clear_pointer(&builder->copies, g_hash_table_unref);
    g_free(builder);
}

bool x86_image_has_room(const X86ImageBuilder *builder)
{
    size_t size = BUFFER_COUNT(&builder->exits, Exit) * EXIT_STUB_ROOM;

    for (unsigned area = 0; area < X86_AREA_COUNT; area++)
        size += builder->areas[area].size;
    return size + REGION_CODE_MARGIN < 1 << IMAGE_CODE_BITS &&
           BUFFER_COUNT(&builder->details, X86Safepoint) + REGION_DETAIL_MARGIN < 1 << IMAGE_DETAIL_BITS;
}

/* ---- Adding a region ---- */

static bool holds(const Copy *copy, const uint8_t *address)
{
    return address >= copy->start && address < copy->end;
}

static uint32_t offset_in(const Copy *copy, const uint8_t *address)
{
    return (uintptr_t)address + copy->shift;
}

static bool can_patch_exits(const Copy *copy, const X86Compiled *compiled)
{
    for (const X86Exit *exit = compiled->exits; exit < compiled->exits + compiled->exit_count; exit++)
        if (holds(copy, exit->jump) &&
            offset_in(copy, exit->jump) % IMAGE_ALIGNMENT > IMAGE_ALIGNMENT - sizeof(int32_t))
            return false;
    return true;
}

/* Optimised code keeps its alignment. Other code moves up only as far as its exits need. */
static Copy copy_path(X86ImageBuilder *builder, const X86Compiled *compiled, Copy copy)
{
    Buffer *area = &builder->areas[copy.area];
    size_t padding = copy.area == X86_AREA_OPTIMISED ? ((uintptr_t)copy.start - area->size) % IMAGE_ALIGNMENT : 0;

    copy.shift = area->size + padding - (uintptr_t)copy.start;
    if (copy.start == copy.end)
        return copy;
    for (; !can_patch_exits(&copy, compiled); copy.shift++)
        padding++;
    uint8_t *to = buffer_extend(area, padding + (copy.end - copy.start));
    if (padding)
        memset(to, X86_INT3, padding);
    memcpy(to + padding, copy.start, copy.end - copy.start);
    return copy;
}

/* Returns its offset among the constants. */
static uint32_t copy_constant(X86ImageBuilder *builder, const void *constant, size_t size)
{
    if (!builder->copies)
        builder->copies = g_hash_table_new(NULL, NULL);
    uint32_t known = GPOINTER_TO_UINT(g_hash_table_lookup(builder->copies, constant));
    if (known)
        return known - 1;
    uint32_t offset = builder->constants.size;
    buffer_append(&builder->constants, constant, size);
    g_hash_table_insert(builder->copies, (void *)constant, GUINT_TO_POINTER(offset + 1));
    return offset;
}
_Static_assert(sizeof(X86Map) % sizeof(IrVector) == 0, "vectors stay aligned among maps");

/* What a site names. An address there plus `shift` is its offset from the target's start. */
typedef struct Named {
    unsigned target;
    uint32_t shift;
} Named;

/* What lies in the code's memory, outside the region itself. The last counters are the region's. */
static Named name_outside(X86ImageBuilder *builder, const uint8_t *address, const void *counters)
{
    const X86Code *code = builder->code;

    if (address < code->pool)
        return (Named){ TARGET_STUBS, -(uintptr_t)code->base };
    if ((uintptr_t)address - (uintptr_t)counters < X86_COUNTERS_SIZE)
        return (Named){ TARGET_COUNTERS, builder->counters.size - X86_COUNTERS_SIZE - (uintptr_t)counters };
    const uint8_t *vector = address - (uintptr_t)address % sizeof(IrVector);
    return (Named){ TARGET_CONSTANTS, copy_constant(builder, vector, sizeof(IrVector)) - (uintptr_t)vector };
}

static void add_sites(X86ImageBuilder *builder, const X86Compiled *compiled, const Copy copies[2], const void *counters)
{
    for (const X86Site *site = compiled->sites; site < compiled->sites + compiled->site_count; site++) {
        const Copy *own = &copies[!holds(&copies[0], site->at)], *other = &copies[own == copies];
        uint32_t offset = offset_in(own, site->at);
        uint8_t *copied = builder->areas[own->area].bytes + offset;
        Named named = { TARGET_SOURCE_ABSOLUTE, 0 };

        if (site->kind == X86_SITE_SOURCE_ABSOLUTE) {
            add_to_64(copied, -builder->source.base);
        } else if (site->kind == X86_SITE_SOURCE) {
            named.target = TARGET_SOURCE;
            add_to_32(copied, -builder->source.base - own->shift);
        } else {
            const uint8_t *address = x86_destination(site->at) + site->trailing;
            if (holds(own, address) || (address >= compiled->exit_stubs && address < compiled->cold.end))
                continue;
            named =
                holds(other, address) ? (Named){ other->area, other->shift } : name_outside(builder, address, counters);
            add_to_32(copied, named.shift - own->shift);
        }
        BUFFER_ADD(&builder->relocations, Relocation) = (Relocation){ offset, named.target, own->area };
    }
}

/* Most safepoints differ from some recent one only in their origin and their code. */
static unsigned find_detail(X86ImageBuilder *builder, const X86Safepoint *safepoint)
{
    const X86Code *code = builder->code;
    const X86Map *map = (const X86Map *)(code->base + safepoint->map);
    X86Safepoint detail;

    memset(&detail, 0, sizeof detail);
    detail.map = map == code->convention ? 0 : 1 + copy_constant(builder, map, sizeof *map);
    detail.how = safepoint->how;
    memcpy(detail.operands, safepoint->operands, sizeof detail.operands);
    detail.guard_length = safepoint->guard_length;
    detail.host_flags = safepoint->host_flags;
    detail.interruptible = safepoint->interruptible;

    const uint32_t golden = 0x9e3779b1;
    uint32_t small = detail.operands[0] << 11 | detail.operands[1] << 3 | detail.host_flags << 1 | detail.interruptible;
    uint32_t hash = ((detail.map * golden + detail.how) * golden + small) * golden;
    uint16_t *recent = &builder->recent_details[hash >> (32 - RECENT_DETAIL_BITS)];
    if (!*recent ||
        memcmp(&builder->details.bytes[(*recent - 1) * sizeof detail], (void *)&detail, sizeof detail) != 0) {
        buffer_append(&builder->details, &detail, sizeof detail);
        *recent = BUFFER_COUNT(&builder->details, X86Safepoint);
    }
    return *recent - 1;
}

static void add_safepoints(X86ImageBuilder *builder, const X86Path *path, const Copy *copy)
{
    for (size_t number = path->first_safepoint; number < path->end_safepoint; number++) {
        const X86Safepoint *safepoint = x86_safepoint(path->chunk, number);
        PackedSafepoint packed = { .code = offset_in(copy, builder->code->base + safepoint->code),
                                   .detail = find_detail(builder, safepoint),
                                   .origin = (safepoint->origin - builder->source.base) / sizeof(uint32_t) };
        BUFFER_ADD(&builder->safepoints[copy->area], PackedSafepoint) = packed;
    }
}

void x86_image_add(X86ImageBuilder *builder, const X86Compiled *compiled, uint64_t address, const void *counters)
{
    const uint32_t no_record = 0;
    bool is_optimised = compiled->entry;
    const Copy copies[] = {
        copy_path(builder, compiled,
                  (Copy){ compiled->hot.start - (is_optimised ? sizeof no_record : 0), compiled->hot.end,
                          .area = is_optimised ? X86_AREA_OPTIMISED : X86_AREA_QUICK }),
        copy_path(builder, compiled, (Copy){ compiled->cold.start, compiled->exit_stubs, .area = X86_AREA_COLD }),
    };
    const Copy *hot = &copies[0], *cold = &copies[1];

    if (is_optimised)
        memcpy(builder->areas[hot->area].bytes + offset_in(hot, hot->start), &no_record, sizeof no_record);
    buffer_append(&builder->counters, counters, X86_COUNTERS_SIZE);
    BUFFER_ADD(&builder->regions, Region) = (Region){ address - builder->source.base, hot->area };
    BUFFER_ADD(&builder->starts, RegionStart) =
        (RegionStart){ offset_in(hot, compiled->code), compiled->code - compiled->hot.start };
    add_sites(builder, compiled, copies, counters);
    add_safepoints(builder, &compiled->hot, hot);
    add_safepoints(builder, &compiled->cold, cold);
    for (const X86Exit *exit = compiled->exits; exit < compiled->exits + compiled->exit_count; exit++) {
        const Copy *own = holds(hot, exit->jump) ? hot : cold;
        BUFFER_ADD(&builder->exits, Exit) = (Exit){ (int32_t)(exit->address - builder->source.base),
                                                    offset_in(own, exit->jump), own->area, exit->is_hot, is_optimised };
    }
}

void *x86_image_counters(X86ImageBuilder *builder, unsigned region)
{
    return builder->counters.bytes + (size_t)region * X86_COUNTERS_SIZE;
}

/* ---- Finishing ---- */

/* An open hash table of 1 + the numbers of regions. */
typedef struct Directory {
    const Region *regions;
    uint32_t *slots;
    unsigned bits;
} Directory;

static uint32_t *find_slot(const Directory *directory, uint32_t address)
{
    uint32_t slot = address / sizeof(uint32_t) * 0x9e3779b1U;

    slot >>= 32 - directory->bits;
    while (directory->slots[slot] && directory->regions[directory->slots[slot] - 1].address != address)
        slot = (slot + 1) & ((1U << directory->bits) - 1);
    return &directory->slots[slot];
}

static Directory list_regions(const X86ImageBuilder *builder)
{
    size_t count = BUFFER_COUNT(&builder->regions, Region);
    Directory directory = { .regions = BUFFER_ITEMS(&builder->regions, Region),
                            .bits = g_bit_storage(count + count / 2) };

    directory.slots = g_new0(uint32_t, 1U << directory.bits);
    for (size_t number = 0; number < count; number++)
        *find_slot(&directory, directory.regions[number].address) = number + 1;
    return directory;
}

/* Writes the stub of an exit at the end of the cold area, and returns its offset in the image. */
static uint32_t add_exit_stub(X86ImageBuilder *builder, const Exit *exit, const uint32_t bases[X86_AREA_COUNT])
{
    static const Target targets[] = { [X86_SITE_OWN] = TARGET_STUBS,
                                      [X86_SITE_SOURCE] = TARGET_SOURCE,
                                      [X86_SITE_SOURCE_ABSOLUTE] = TARGET_SOURCE_ABSOLUTE };
    Buffer *cold = &builder->areas[X86_AREA_COLD];
    uint32_t offset = cold->size, in_image = bases[X86_AREA_COLD] + offset;
    X86Site list[EXIT_STUB_SITES];
    X86Sites sites = { builder->source, list, list + EXIT_STUB_SITES };
    uint8_t *start = buffer_extend(cold, EXIT_STUB_ROOM);
    X86Asm a = { start, builder->code->host, &sites };
    X86Exit seen_from_stub = { .address = builder->source.base + exit->address,
                               .jump = start - in_image + bases[exit->area] + exit->jump,
                               .is_hot = exit->is_hot };

    x86_emit_exit_stub(builder->code, &a, &seen_from_stub);
    cold->size = a.at - cold->bytes;
    /* The buffer may be out of reach of both, but displacements wrap around. */
    for (const X86Site *site = list + 1; site < sites.next; site++) {
        Target target = targets[site->kind];
        uint64_t base = target == TARGET_STUBS ? (uintptr_t)builder->code->base : builder->source.base;
        if (site->kind == X86_SITE_SOURCE_ABSOLUTE)
            add_to_64(site->at, -base);
        else
            add_to_32(site->at, (uintptr_t)cold->bytes - base);
        BUFFER_ADD(&builder->relocations, Relocation) = (Relocation){ site->at - cold->bytes, target, X86_AREA_COLD };
    }
    return in_image;
}

/*
 * A link within an image is for good. So optimised code gets none to quick code, which may be superseded; it would
 * then pass through that code's counter for ever.
 */
static void link_exits(X86ImageBuilder *builder, const uint32_t bases[X86_AREA_COUNT])
{
    Directory directory = list_regions(builder);
    const Exit *exits = BUFFER_ITEMS(&builder->exits, Exit);

    for (const Exit *exit = exits; exit < exits + BUFFER_COUNT(&builder->exits, Exit); exit++) {
        uint32_t found = exit->is_hot ? 0 : *find_slot(&directory, exit->address);
        bool is_linked = found && (!exit->is_from_optimised || directory.regions[found - 1].area == X86_AREA_OPTIMISED);
        uint32_t target = is_linked ? BUFFER_ITEMS(&builder->starts, RegionStart)[found - 1].code
                                    : add_exit_stub(builder, exit, bases);
        uint8_t *area = builder->areas[exit->area].bytes;
        x86_aim(area + exit->jump, area - bases[exit->area] + target);
    }
    g_free(directory.slots);
}

/* Settles the sites that name the image's own code, and keeps the others for the loader. */
static void join_sites(X86ImageBuilder *builder, const uint32_t bases[X86_AREA_COUNT])
{
    Relocation *all = BUFFER_ITEMS(&builder->relocations, Relocation);
    size_t kept = 0;

    for (size_t i = 0; i < BUFFER_COUNT(&builder->relocations, Relocation); i++) {
        Relocation relocation = all[i];
        bool is_own = relocation.target < X86_AREA_COUNT;
        if (relocation.target != TARGET_SOURCE_ABSOLUTE)
            add_to_32(builder->areas[relocation.area].bytes + relocation.site,
                      (is_own ? bases[relocation.target] : 0) - bases[relocation.area]);
        if (!is_own)
            all[kept++] = (Relocation){ .site = bases[relocation.area] + relocation.site, .target = relocation.target };
    }
    builder->relocations.size = kept * sizeof *all;
}

static void join_offsets(X86ImageBuilder *builder, const uint32_t bases[X86_AREA_COUNT])
{
    for (size_t i = 0; i < BUFFER_COUNT(&builder->regions, Region); i++)
        BUFFER_ITEMS(&builder->starts, RegionStart)[i].code += bases[BUFFER_ITEMS(&builder->regions, Region)[i].area];
    for (unsigned area = X86_AREA_QUICK + 1; area < X86_AREA_COUNT; area++) {
        const Buffer *own = &builder->safepoints[area];
        for (size_t i = 0; i < BUFFER_COUNT(own, PackedSafepoint); i++) {
            PackedSafepoint safepoint = BUFFER_ITEMS(own, PackedSafepoint)[i];
            safepoint.code += bases[area];
            BUFFER_ADD(&builder->safepoints[X86_AREA_QUICK], PackedSafepoint) = safepoint;
        }
    }
}

void x86_image_finish(X86ImageBuilder *builder, struct iovec parts[X86_IMAGE_PARTS])
{
    uint32_t bases[X86_AREA_COUNT] = { 0 };

    for (unsigned area = 1; area < X86_AREA_COUNT; area++) {
        buffer_align(&builder->areas[area - 1], IMAGE_ALIGNMENT, X86_INT3);
        bases[area] = bases[area - 1] + builder->areas[area - 1].size;
    }
    join_offsets(builder, bases);
    link_exits(builder, bases);
    join_sites(builder, bases);

    const struct {
        ImageSection section;
        const Buffer *buffer;
    } pieces[X86_IMAGE_PARTS - 1] = {
        { SECTION_CODE, &builder->areas[X86_AREA_QUICK] },
        { SECTION_CODE, &builder->areas[X86_AREA_OPTIMISED] },
        { SECTION_CODE, &builder->areas[X86_AREA_COLD] },
        { SECTION_COUNTERS, &builder->counters },
        { SECTION_CONSTANTS, &builder->constants },
        { SECTION_STARTS, &builder->starts },
        { SECTION_SAFEPOINTS, &builder->safepoints[X86_AREA_QUICK] },
        { SECTION_DETAILS, &builder->details },
        { SECTION_RELOCATIONS, &builder->relocations },
    };
    parts[0] = (struct iovec){ &builder->header, sizeof builder->header };
    for (size_t i = 0; i < G_N_ELEMENTS(pieces); i++) {
        parts[i + 1] = (struct iovec){ pieces[i].buffer->bytes, pieces[i].buffer->size };
        builder->header.sizes[pieces[i].section] += pieces[i].buffer->size;
    }
}
