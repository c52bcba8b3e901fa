#include "tcg-lite/x86/code.h"

#include <string.h>
#include <sys/mman.h>

enum {
    PAGE = 4096,
    HUGE_PAGE = 2 << 20,
    TABLE_SIZE = X86_LOOKUP_MASK + sizeof(uint32_t),
    TABLES_SIZE = X86_LOOKUP_TABLES * TABLE_SIZE,
    STUBS_SIZE = 2 * PAGE,
    /* Each piece of the pool is a share of what its taker has had so far. So little room stands empty. */
    PIECE_SHARE = 4,
    USUAL_PIECE = 32 << 10,
    LARGEST_PIECE = 4 << 20,
    LEAST_PIECES = 16, /* In the whole pool. */
    ENTRY_SIZE = 32,   /* The most that the code of x86_add_entry() needs. */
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

/* At least `least` bytes, if so many are left. Returns their start; pool_at is their end. It needs the pool's lock. */
static uint8_t *take_from_pool(X86Code *code, size_t *taken, size_t least)
{
    uint8_t *start = code->pool_at, *end = code->base + code->size;
    size_t size =
        MIN(CLAMP(*taken / PIECE_SHARE, USUAL_PIECE, LARGEST_PIECE), (size_t)(end - code->pool) / LEAST_PIECES);

    code->pool_at += MIN((MAX(size, least) + PAGE - 1) & -PAGE, (size_t)(end - start));
    *taken += code->pool_at - start;
    return start;
}

bool x86_code_grow(X86Code *code, X86Writer *writer, X86AreaKind kind)
{
    const X86Chunk *last = writer->areas[kind];

    pthread_mutex_lock(&code->pool_lock);
    uint8_t *start =
        take_from_pool(code, &writer->taken[kind], last && last->at == last->start ? 2 * (last->end - last->start) : 0);
    size_t count = code->chunk_count;
    bool has_room = start != code->pool_at && count < X86_MAX_CHUNKS;
    if (has_room) {
        code->chunks[count] = (X86Chunk){ .start = start, .at = start, .end = code->pool_at, .kind = kind };
        writer->areas[kind] = &code->chunks[count];
        atomic_store_explicit(&code->chunk_count, count + 1, memory_order_release);
    }
    pthread_mutex_unlock(&code->pool_lock);
    return has_room;
}

const X86Chunk *x86_chunk_at(const X86Code *code, uintptr_t address)
{
    const X86Chunk *chunk = code->chunks;
    size_t count = atomic_load_explicit(&code->chunk_count, memory_order_acquire);

    if (count == 0)
        return NULL;
    for (; count > 1; count -= count / 2)
        chunk += address >= (uintptr_t)chunk[count / 2].start ? count / 2 : 0;
    return address >= (uintptr_t)chunk->start && address < (uintptr_t)chunk->end ? chunk : NULL;
}

static void start_pool(X86Code *code)
{
    code->pool_at = code->pool;
    code->data = code->loose = (X86Supply){ 0 };
    code->has_regions = false;
    code->images = NULL;
    code->chunk_count = code->image_count = 0;
    for (X86Writer *writer = code->writers; writer < code->writers + X86_WRITERS; writer++) {
        g_clear_pointer(&writer->constants, g_hash_table_unref);
        *writer = (X86Writer){ .lowering = writer->lowering };
    }
}

/*
 * Page faults are much of what a short program costs. So the first lookup table, the stubs and the start of the pool
 * share one huge page, and the other tables lie before it.
 */
static uint8_t *map_memory(size_t size)
{
    const size_t small_size = TABLES_SIZE - TABLE_SIZE;
    uint8_t *mapping = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE | PROT_EXEC,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (mapping == MAP_FAILED)
        return NULL;
    size_t skipped = -((uintptr_t)mapping + small_size) % HUGE_PAGE;
    uint8_t *base = mapping + skipped;
    munmap(mapping, skipped);
    munmap(base + size, HUGE_PAGE - skipped);
    madvise(base + small_size, size - small_size, MADV_HUGEPAGE);
    return base;
}

X86Code *x86_code_new(size_t size, IrHostFeatures host, const uint8_t *favourites, unsigned favourite_count)
{
    size_t total = TABLES_SIZE + STUBS_SIZE + CLAMP(size, X86_MIN_CODE_SIZE, X86_MAX_CODE_SIZE) / PAGE * PAGE;
    uint8_t *base = map_memory(total);
    if (!base)
        return NULL;

    X86Code *code = memset(g_new(X86Code, 1), 0, offsetof(X86Code, chunks));
    pthread_mutex_init(&code->pool_lock, NULL);
    code->host = host;
    code->base = base;
    code->size = total;
    for (size_t table = 0; table < X86_LOOKUP_TABLES; table++) {
        code->tables[table] = (uint32_t *)(base + TABLES_SIZE - (table + 1) * TABLE_SIZE);
    }
    code->pool = base + TABLES_SIZE + STUBS_SIZE;
    start_pool(code);

    code->convention = (X86Map *)(base + TABLES_SIZE);
    x86_make_convention(code->convention, favourites, favourite_count);
    x86_emit_stubs(code, &(X86Asm){ .at = (uint8_t *)(code->convention + 1), .host = host });
    return code;
}

void x86_code_free(X86Code *code)
{
    munmap(code->base, code->size);
    start_pool(code);
    for (unsigned i = 0; i < X86_WRITERS; i++)
        g_free(code->writers[i].lowering);
    g_free(code);
}

unsigned x86_add_table(X86Code *code, bool is_visiting)
{
    unsigned table = (is_visiting ? X86_FIRST_VISITING_TABLE : 0) + code->table_counts[is_visiting]++;

    if (table >= (is_visiting ? X86_LOOKUP_TABLES : X86_FIRST_VISITING_TABLE))
        g_error("there is no lookup table left for another mode of translation, such as another vector length");
    return table;
}

/* Locked pages cannot be discarded. */
static void clear(uint8_t *start, uint8_t *end)
{
    if (madvise(start, end - start, MADV_DONTNEED) != 0)
        memset(start, 0, end - start);
}

void x86_code_reset(X86Code *code)
{
    uint8_t *first_huge_page = (uint8_t *)code->tables[0], *rest = MIN(first_huge_page + HUGE_PAGE, code->pool_at);

    clear(code->base, first_huge_page);
    memset(code->tables[0], 0, TABLE_SIZE);
    memset(code->pool, 0, rest - code->pool);
    clear(rest, code->pool_at);
    start_pool(code);
}

static bool refill(X86Code *code, X86Supply *supply, size_t size)
{
    pthread_mutex_lock(&code->pool_lock);
    bool has_room = size <= (size_t)(code->base + code->size - code->pool_at);
    if (has_room) {
        supply->at = take_from_pool(code, &supply->taken, size);
        supply->end = code->pool_at;
    }
    pthread_mutex_unlock(&code->pool_lock);
    return has_room;
}

void *x86_take(X86Code *code, X86Supply *supply, size_t size, size_t alignment)
{
    size_t padding = -(uintptr_t)supply->at & (alignment - 1);

    if (supply->at && padding + size <= (size_t)(supply->end - supply->at))
        supply->at += padding;
    else if (!refill(code, supply, size))
        return NULL;
    supply->at += size;
    return supply->at - size;
}

size_t x86_code_room(X86Code *code)
{
    pthread_mutex_lock(&code->pool_lock);
    size_t room = code->base + code->size - code->pool_at;
    pthread_mutex_unlock(&code->pool_lock);
    return room;
}

void *x86_code_allocate(X86Code *code, size_t size)
{
    return x86_take(code, &code->data, size, sizeof(uint64_t));
}

const IrVector *x86_code_constant(X86Code *code, X86Writer *writer, IrVector value)
{
    if (!writer->constants)
        writer->constants = g_hash_table_new(hash_vector, equal_vectors);
    IrVector *kept = g_hash_table_lookup(writer->constants, &value);
    if (kept)
        return kept;
    kept = x86_take(code, &writer->data, sizeof value, sizeof value);
    if (kept) {
        *kept = value;
        g_hash_table_add(writer->constants, kept);
    }
    return kept;
}

void x86_aim(uint8_t *jump, const uint8_t *target)
{
    enum {
        JMP = 0xe9,
        TEST_EAX = 0xa9
    };
    volatile uint8_t *opcode = jump - 1;

    atomic_thread_fence(memory_order_release);
    x86_patch(jump, target);
    /* A jump to the next instruction becomes a harmless one of the same length, which needs no predicting. */
    bool is_next = target == jump + sizeof(int32_t);
    if (*opcode == (is_next ? JMP : TEST_EAX))
        *opcode = is_next ? TEST_EAX : JMP;
}

void x86_relink(const X86Code *code, X86Link link, const uint8_t *target)
{
    x86_aim(code->base + link.jump, target);
}

X86Link x86_link(const X86Code *code, uint8_t *jump, const uint8_t *target)
{
    X86Link link = { jump - code->base, x86_destination(jump) - code->base };
    x86_relink(code, link, target);
    return link;
}

void x86_unlink(const X86Code *code, X86Link link)
{
    x86_relink(code, link, code->base + link.stub);
}

X86Entry *x86_add_entry(X86Code *code, uint64_t address, const uint8_t *region)
{
    X86Entry *entry = x86_code_allocate(code, sizeof *entry);
    X86Asm a = { .at = x86_take(code, &code->loose, ENTRY_SIZE, ENTRY_SIZE), .host = code->host };

    if (!entry || !a.at)
        return NULL;
    x86_emit_entry(code, &a, entry, address);
    x86_jump_far(&a, X86_ALWAYS, region);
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
