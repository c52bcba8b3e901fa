/*
 * Blocks are kept in one table for each class of size, by their start, so that an allocation is one store, and a search
 * looks at a few entries of each. Entries are not locked: a check of their own start rejects foreign ones, and at worst
 * a torn one gives the wrong name.
 */
#include "debug/report/heap.h"

#include "frontend/instrument/observer.h"
#include "frontend/instrument/trace.h"
#include "runtime/runtime.h"

#include <glib.h>

enum {
    CALLERS = 4,
    ORIGIN_BITS = 14,
    ORIGIN_PROBES = 8,
    /* An entry of class C covers 16 << (CLASS_BITS * C) bytes, and holds a block of up to 1 << CLASS_BITS times that.
     */
    LEAST_SPAN_BITS = 4,
    CLASS_BITS = 4,
    CLASSES = 8,
    FIRST_TABLE_BITS = 22,
    LEAST_TABLE_BITS = 14,
    ALLOCATOR_DEPTH = 4, /* Of the calls inside one. */
    NO_REGISTER = CPU_SP,
};

/* A function that allocates as many bytes as the product of two of its arguments. */
typedef struct Allocator {
    const char *name;
    uint8_t size, count;
    bool returns_by_pointer; /* In X0. */
} Allocator;

static const Allocator allocators[] = {
    { "malloc", 0, NO_REGISTER, false },   { "calloc", 1, 0, false },
    { "realloc", 1, NO_REGISTER, false },  { "aligned_alloc", 1, NO_REGISTER, false },
    { "memalign", 1, NO_REGISTER, false }, { "posix_memalign", 2, NO_REGISTER, true },
};

/* The calls that led to an allocation, the nearest first. */
typedef struct Origin {
    uint64_t calls[CALLERS];
} Origin;

typedef struct Entry {
    uint64_t start : 48, origin : 16;
    uint64_t size : 36, age : 28;
} Entry;

/* The observer's state in each CPU: the call of an allocator that has yet to return. */
typedef struct CpuAllocation {
    uint64_t return_address, size, result_place;
    uint32_t origin;
} CpuAllocation;

static Observer observer;
static Origin *origins;
static Entry *tables[CLASSES];
static _Atomic uint32_t present; /* A clock that only blocks above the first class advance. */

static unsigned table_bits(unsigned class)
{
    return MAX(FIRST_TABLE_BITS - CLASS_BITS * (int)class, LEAST_TABLE_BITS);
}

static unsigned span_bits(unsigned class)
{
    return LEAST_SPAN_BITS + CLASS_BITS * class;
}

/* Neighbours get neighbouring entries, and arenas that lie far apart are spread out. */
static Entry *entry_at(unsigned class, uint64_t span)
{
    unsigned bits = table_bits(class);
    return &tables[class][(span + (span >> bits) * UINT64_C(0x9e3779b97f4a7c15)) & ((UINT64_C(1) << bits) - 1)];
}

/* Origin 0 stands for those that found no room. */
static uint32_t number_of_origin(const Origin *origin)
{
    uint64_t hash = 0;

    for (unsigned i = 0; i < CALLERS; i++)
        hash = (hash + origin->calls[i]) * UINT64_C(0x9e3779b97f4a7c15);
    for (unsigned probe = 0; probe < ORIGIN_PROBES; probe++) {
        uint32_t number = ((hash >> (64 - ORIGIN_BITS)) + probe) % ((1 << ORIGIN_BITS) - 1) + 1;
        uint64_t none = 0;
        if (!origins[number].calls[0] && __atomic_compare_exchange_n(&origins[number].calls[0], &none, origin->calls[0],
                                                                     false, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
            origins[number] = *origin;
        if (memcmp(&origins[number], origin, sizeof *origin) == 0)
            return number;
    }
    return 0;
}

/* Inside a transaction the latest frame records are not in memory yet, so only the link register is of use. */
static void enter_allocator(CpuState *cpu, uint64_t size, uint64_t result_place, uint64_t lr, uint64_t fp)
{
    Origin origin = { { trace_address(lr) - sizeof(uint32_t) } };
    uint64_t record[2] = { fp };

    for (unsigned i = 1; i < CALLERS && cpu->htm.engine == HTM_NO_ENGINE && record[0] >= fp && record[0] &&
                         guest_read(record, record[0], sizeof record) && record[1];
         i++)
        origin.calls[i] = trace_address(record[1]) - sizeof(uint32_t);
    *(CpuAllocation *)observer_state(&observer, cpu) =
        (CpuAllocation){ trace_address(lr), size, result_place, number_of_origin(&origin) };
}

static void leave_allocator(CpuState *cpu, uint64_t result)
{
    CpuAllocation *call = observer_state(&observer, cpu);
    unsigned class = 0;

    call->return_address = 0;
    if (call->result_place && ((uint32_t)result || !guest_read(&result, call->result_place, sizeof result)))
        return;
    while (class + 1 < CLASSES && call->size > UINT64_C(1) << span_bits(class + 1))
        class ++;
    uint64_t start = trace_address(result);
    *entry_at(class, start >> span_bits(class)) =
        (Entry){ start, call->origin, call->size, class ? ++present : present };
}

static const char *name_of_function(Location location)
{
    const Symbol *symbol = module_symbol(location);
    return !symbol ? "" : g_str_has_prefix(symbol->name, "__libc_") ? symbol->name + strlen("__libc_") : symbol->name;
}

static const Allocator *allocator_named(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(allocators); i++)
        if (strcmp(name, allocators[i].name) == 0)
            return &allocators[i];
    return NULL;
}

static void follow_entry_point(Translator *t)
{
    static const IrHelper helper = IR_HELPER(enter_allocator, 0, IR_VOID, IR_I64, IR_I64, IR_I64, IR_I64);
    IrRegion *ir = t->ir;
    Location location = module_locate_code(t->pc);
    const Symbol *symbol = module_symbol(location);
    const Allocator *allocator =
        symbol && symbol->start == location.linked ? allocator_named(name_of_function(location)) : NULL;

    if (!allocator)
        return;
    IrValue size = ir_get(ir, allocator->size);
    if (allocator->count != NO_REGISTER)
        size = ir_mul(ir, IR_I64, size, ir_get(ir, allocator->count));
    ir_helper(ir, &helper,
              IR_ARGUMENTS(size, allocator->returns_by_pointer ? ir_get(ir, 0) : ir_const(ir, 0), ir_get(ir, CPU_LR),
                           ir_get(ir, CPU_FP)));
}

static void follow_instruction(const Observer *self, Translator *t)
{
    static const IrHelper helper = IR_HELPER(leave_allocator, 0, IR_VOID, IR_I64);
    IrRegion *ir = t->ir;

    if (t->pc == t->block)
        follow_entry_point(t);
    if (!has_trait(t, DECODE_RETURN))
        return;
    IrValue awaited = ir_load_field(ir, IR_SIZE_32, self->state_offset + offsetof(CpuAllocation, return_address));
    ir_helper_if(ir, IR_IF_ZERO, ir_xor(ir, IR_I32, awaited, ir_get(ir, CPU_LR)), IR_NONE, &helper,
                 IR_ARGUMENTS(ir_get(ir, 0)));
}

void heap_start(void)
{
    origins = g_new0(Origin, 1 << ORIGIN_BITS);
    for (unsigned class = 0; class < CLASSES; class ++)
        tables[class] = g_new0(Entry, (size_t)1 << table_bits(class));
    observer = (Observer){ .begin_instruction = follow_instruction,
                           .allows_short_cuts = true,
                           .state_size = sizeof(CpuAllocation) };
    runtime_add_observer(&observer);
}

/* Of two blocks of one age, the small one came later. */
HeapBlock heap_find(StackCache *cache, uint64_t address)
{
    Entry found = { 0 };
    StackId stack = NO_STACK;

    for (unsigned class = 0; class < CLASSES; class ++) {
        for (uint64_t span = address >> span_bits(class), back = 0; back <= 1 << CLASS_BITS; back++) {
            Entry entry = *entry_at(class, span - back);
            if (address - entry.start < entry.size && (!found.size || entry.age > found.age))
                found = entry;
        }
    }
    for (unsigned i = CALLERS; i > 0; i--)
        if (guest_memory_is_executable(origins[found.origin].calls[i - 1]))
            stack = stacks_push(cache, stack, origins[found.origin].calls[i - 1]);
    return (HeapBlock){ stack, found.start, found.size };
}

bool heap_is_in_allocator(StackId stack)
{
    for (unsigned depth = 0; stack && depth < ALLOCATOR_DEPTH; depth++, stack = stack_nodes[stack].callers) {
        const char *name = name_of_function(stack_nodes[stack].location);
        if (allocator_named(name) || strcmp(name, "free") == 0 || strcmp(name, "cfree") == 0)
            return true;
    }
    return false;
}
