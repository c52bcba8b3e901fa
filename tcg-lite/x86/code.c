#include "tcg-lite/x86/code.h"

#include <string.h>
#include <sys/mman.h>

enum {
    PAGE = 4096,
    HUGE_PAGE = 2 << 20,
    TABLE_SIZE = X86_LOOKUP_MASK + sizeof(uint32_t),
    TABLES_SIZE = X86_LOOKUP_TABLES * TABLE_SIZE,
    STUBS_SIZE = 2 * PAGE,
    /* Zeroing a huge page pays only for a program that has shown that it has much code. */
    SMALL_PAGES_SIZE = 256 << 10,
};

/* How the size is shared, in sixteenths. Data has the rest. */
static const struct {
    uint8_t code, sites;
} shares[X86_AREA_COUNT] = {
    [X86_AREA_QUICK] = { 3, 2 },
    [X86_AREA_OPTIMISED] = { 1, 1 },
    [X86_AREA_COLD] = { 3, 1 },
};

static guint hash_vector(gconstpointer key)
{
    const IrVector *vector = key;
    const uint64_t golden = 0x9e3779b97f4a7c15;
    return (vector->u64[0] * golden + vector->u64[1]) * golden >> 32;
}

static gboolean equal_vectors(gconstpointer a, gconstpointer b)
{
    return !memcmp(a, b, sizeof(IrVector));
}

/* Takes the next part of the mapping, placed so that its huge pages begin right after its small ones. */
static uint8_t *carve(uint8_t **next, size_t size)
{
    uint8_t *start = *next;
    if (size > 2 * (size_t)HUGE_PAGE) {
        start += -((uintptr_t)start + SMALL_PAGES_SIZE) % HUGE_PAGE;
        madvise(start + SMALL_PAGES_SIZE, *next + size - start - SMALL_PAGES_SIZE, MADV_HUGEPAGE);
    }
    *next += size;
    return start;
}

static void lay_out(X86Code *code, uint8_t *next, size_t sixteenth)
{
    for (unsigned kind = 0; kind < X86_AREA_COUNT; kind++) {
        X86Area *area = &code->areas[kind];
        area->start = area->at = carve(&next, shares[kind].code * sixteenth);
        area->end = next;
    }
    for (unsigned kind = 0; kind < X86_AREA_COUNT; kind++) {
        X86Area *area = &code->areas[kind];
        area->sites = (X86Site *)carve(&next, shares[kind].sites * sixteenth);
        area->site_limit = (next - (uint8_t *)area->sites) / sizeof(X86Site);
    }
    code->data_end = code->base + code->size;
    code->data_start = code->data_at = carve(&next, code->data_end - next);
}

X86Code *x86_code_new(size_t size, const uint8_t *favourites, unsigned favourite_count)
{
    size_t sixteenth = CLAMP(size, X86_MIN_CODE_SIZE, X86_MAX_CODE_SIZE) / 16 / PAGE * PAGE;
    size_t total = TABLES_SIZE + STUBS_SIZE + 16 * sixteenth;
    uint8_t *base =
        mmap(NULL, total, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED)
        return NULL;

    X86Code *code = g_new0(X86Code, 1);
    code->base = base;
    code->size = total;
    code->constants = g_hash_table_new(hash_vector, equal_vectors);
    for (size_t table = 0; table < X86_LOOKUP_TABLES; table++) {
        code->tables[table] = (uint32_t *)(base + table * TABLE_SIZE);
        code->partners[table] = table;
    }
    lay_out(code, base + TABLES_SIZE + STUBS_SIZE, sixteenth);

    code->convention = (X86Map *)(base + TABLES_SIZE);
    x86_make_convention(code->convention, favourites, favourite_count);
    x86_emit_stubs(code, &(X86Asm){ (uint8_t *)(code->convention + 1) });
    return code;
}

void x86_code_free(X86Code *code)
{
    munmap(code->base, code->size);
    g_hash_table_unref(code->constants);
    g_free(code->lowering);
    g_free(code);
}

void x86_code_reset(X86Code *code)
{
    madvise(code->tables[0], TABLES_SIZE, MADV_DONTNEED);
    for (unsigned kind = 0; kind < X86_AREA_COUNT; kind++) {
        code->areas[kind].at = code->areas[kind].start;
        atomic_store(&code->areas[kind].site_count, 0);
    }
    memset(code->data_start, 0, code->data_at - code->data_start);
    code->data_at = code->data_start;
    g_hash_table_remove_all(code->constants);
}

void *x86_code_allocate(X86Code *code, size_t size)
{
    size_t alignment = size == sizeof(IrVector) ? sizeof(IrVector) : sizeof(uint64_t);
    uint8_t *start = code->data_at + (-(uintptr_t)code->data_at & (alignment - 1));

    if (start + size > code->data_end)
        return NULL;
    code->data_at = start + size;
    return start;
}

const IrVector *x86_code_constant(X86Code *code, IrVector value)
{
    IrVector *kept = g_hash_table_lookup(code->constants, &value);

    if (kept)
        return kept;
    kept = x86_code_allocate(code, sizeof value);
    if (kept) {
        *kept = value;
        g_hash_table_add(code->constants, kept);
    }
    return kept;
}

static const uint8_t *destination(const uint8_t *site)
{
    int32_t distance;
    memcpy(&distance, site, sizeof distance);
    return site + sizeof distance + distance;
}

bool x86_is_linked(const X86Code *code, const uint8_t *site)
{
    return destination(site) < code->areas[X86_AREA_COLD].start;
}
_Static_assert(X86_AREA_COLD == X86_AREA_COUNT - 1, "an exit's stub lies above every region");

void x86_relink(const X86Code *code, X86Link link, const uint8_t *target)
{
    enum {
        JMP = 0xe9,
        TEST_EAX = 0xa9
    };
    uint8_t *site = code->base + link.site;
    volatile uint8_t *opcode = site - 1;

    atomic_thread_fence(memory_order_release);
    x86_patch(site, target);
    /* A jump to the next instruction becomes a harmless one of the same length, which needs no predicting. */
    bool is_next = target == site + sizeof(int32_t);
    if (*opcode == (is_next ? JMP : TEST_EAX))
        *opcode = is_next ? TEST_EAX : JMP;
}

X86Link x86_link(const X86Code *code, uint8_t *site, const uint8_t *target)
{
    X86Link link = { site - code->base, destination(site) - code->base };
    x86_relink(code, link, target);
    return link;
}

void x86_unlink(const X86Code *code, X86Link link)
{
    x86_relink(code, link, code->base + link.stub);
}

X86Entry *x86_add_entry(X86Code *code, uint64_t address, const uint8_t *region)
{
    X86Area *cold = &code->areas[X86_AREA_COLD];
    X86Entry *entry = x86_code_allocate(code, sizeof *entry);
    X86Asm a = { cold->at };

    if (!entry || cold->end - cold->at < X86_CODE_MARGIN)
        return NULL;
    x86_emit_entry(code, &a, entry, address);
    x86_jump_far(&a, X86_ALWAYS, region);
    cold->at = a.at;
    return entry;
}

static uint32_t *slot_of(const X86Code *code, unsigned table, uint64_t address)
{
    return &code->tables[table][(address & X86_LOOKUP_MASK) / sizeof(uint32_t)];
}

/* The bytes before a checked entry hold the offset of its record. */
static X86Entry *first_in_slot(const X86Code *code, const uint32_t *slot)
{
    uint32_t checked = __atomic_load_n(slot, __ATOMIC_ACQUIRE), record;

    if (!checked)
        return NULL;
    memcpy(&record, code->stubs.miss + checked - sizeof record, sizeof record);
    return (X86Entry *)(code->base + record);
}

const uint8_t *x86_lookup(const X86Code *code, unsigned table, uint64_t address)
{
    const X86Entry *entry = first_in_slot(code, slot_of(code, table, address));

    while (entry && entry->address != address)
        entry = __atomic_load_n(&entry->next_in_slot, __ATOMIC_ACQUIRE);
    return entry ? entry->code : NULL;
}

void x86_publish(X86Code *code, unsigned table, X86Entry *entry)
{
    uint32_t *slot = slot_of(code, table, entry->address);

    if (x86_lookup(code, table, entry->address))
        return;
    X86Entry *next = first_in_slot(code, slot);
    /* A store near running code is dear, so skip one that would change nothing. */
    if (next != entry->next_in_slot) {
        __atomic_store_n(&entry->next_in_slot, next, __ATOMIC_RELEASE);
        x86_patch(entry->on_mismatch, next ? next->checked : code->stubs.miss);
    }
    __atomic_store_n(slot, entry->checked - code->stubs.miss, __ATOMIC_RELEASE);
}

void x86_withdraw(X86Code *code, unsigned table, uint64_t address)
{
    if (x86_lookup(code, table, address))
        __atomic_store_n(slot_of(code, table, address), 0, __ATOMIC_RELEASE);
}
