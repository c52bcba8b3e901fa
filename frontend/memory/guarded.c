/*
 * The guarded model: as the direct one, but each access first tests whether another thread has marked its page. If so,
 * one of these helpers makes the access, under the granule's lock.
 */
#include "frontend/memory/direct.h"
#include "frontend/memory/exclusive.h"
#include "frontend/memory/masked.h"
#include "frontend/memory/short.h"
#include "htm/pages/access.h"
#include "htm/pages/marks.h"

_Static_assert((int)IR_GUARD_PAGE_BITS == HTM_PAGE_BITS && (int)IR_GUARD_MAP_SIZE == HTM_MAP_SIZE &&
                   (int)IR_GUARD_LOADS == HTM_GUARD_LOADS && (int)IR_GUARD_STORES == HTM_GUARD_STORES,
               "the back end tests the map that htm/ keeps");

static IrVector guarded_load_vector(CpuState *cpu, uint64_t address, uint32_t size)
{
    IrVector value = { 0 };
    htm_load(&cpu->htm, untagged(address), 1u << size, &value);
    return value;
}

static uint64_t guarded_load(CpuState *cpu, uint64_t address, uint32_t size)
{
    return guarded_load_vector(cpu, address, size).u64[0];
}

static void guarded_store_vector(CpuState *cpu, uint64_t address, uint32_t size, IrVector value)
{
    htm_store(&cpu->htm, untagged(address), 1u << size, &value);
}

static void guarded_store(CpuState *cpu, uint64_t address, uint32_t size, uint64_t value)
{
    htm_store(&cpu->htm, untagged(address), 1u << size, &value);
}

static uint64_t guarded_atomic(CpuState *cpu, uint64_t address, uint32_t how, uint64_t value, uint64_t expected)
{
    IrAtomic kind = how >> 8;
    unsigned size = 1u << (uint8_t)how;
    uint64_t old = kind == IR_ATOMIC_CAS ? expected & UINT64_MAX >> (64 - 8 * size) : 0;
    bool swapped;

    htm_begin_write(&cpu->htm, untagged(address), size);
    do {
        uint64_t result = atomic_result(kind, old, value);
        swapped = htm_host_compare_swap(htm_pointer(untagged(address)), size, &old, &result);
    } while (!swapped && kind != IR_ATOMIC_CAS);
    htm_end_write(&cpu->htm, swapped);
    return old;
}

static const IrHelper load = IR_HELPER(guarded_load, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32);
static const IrHelper store = IR_HELPER(guarded_store, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I32, IR_I64);
static const IrHelper load_vector = IR_HELPER(guarded_load_vector, IR_HELPER_FAULTS, IR_V128, IR_I64, IR_I32);
static const IrHelper store_vector =
    IR_HELPER(guarded_store_vector, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I32, IR_V128);
static const IrHelper atomic = IR_HELPER(guarded_atomic, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32, IR_I64, IR_I64);

static const IrGuard guard = {
    .map_offset = offsetof(CpuState, guard_map),
    .load = &load,
    .store = &store,
    .load_vector = &load_vector,
    .store_vector = &store_vector,
    .atomic = &atomic,
};

static void load_piece(CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    htm_load(&cpu->htm, address, size, bytes);
}

static void store_piece(CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    htm_store(&cpu->htm, address, size, bytes);
}

static IrValue place_masked(Translator *t, const MemoryAccess *access, IrValue value)
{
    return masked_place_by_pieces(t, access, value, access->kind == ACCESS_READ ? load_piece : store_piece, true);
}

const MemoryModel guarded_model = {
    .name = "guarded",
    .guard = &guard,
    .pairs_exclusives = true,
    .load = direct_load,
    .store = direct_store,
    .atomic = direct_atomic,
    .compare_swap_pair = direct_compare_swap_pair,
    .load_exclusive = exclusive_load_guarded,
    .store_exclusive = exclusive_store_guarded,
    .place_masked = place_masked,
    .start_transaction = short_start,
    .place_if = direct_place_if,
    .barrier = direct_barrier,
};
