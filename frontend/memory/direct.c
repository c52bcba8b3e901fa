/*
 * The direct model: a guest access is a host access. The host's ordering gives Arm all that it needs, but for a store
 * followed by a load.
 */
#include "frontend/memory/direct.h"

#include "frontend/memory/exclusive.h"
#include "frontend/memory/masked.h"
#include "frontend/memory/short.h"
#include "htm/pages/access.h"
#include "htm/process.h"
#include "tcg-lite/vector.h"

#include <glib.h>

IrValue direct_load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed)
{
    return ir_load(t->ir, type, access->size, is_signed, access->address);
}

/* The host would let a later load-acquire overtake a plain store, so a store-release is a swap. */
void direct_store(Translator *t, const MemoryAccess *access, IrValue value)
{
    if (access->ordering == ORDER_PLAIN)
        ir_store(t->ir, access->size, access->address, value);
    else
        ir_atomic(t->ir, IR_ATOMIC_SWAP, access->size, access->address, value, IR_NONE);
}

IrValue direct_atomic(Translator *t, const MemoryAccess *access, IrAtomic kind, IrValue value, IrValue expected)
{
    return ir_atomic(t->ir, kind, access->size, access->address, value, expected);
}

static void compare_swap_pair(CpuState *cpu, uint64_t address, uint64_t low, uint64_t high)
{
    htm_compare_swap(&cpu->htm, untagged(address), sizeof cpu->pair, cpu->pair, (uint64_t[]){ low, high });
}

WideValue direct_compare_swap_pair(Translator *t, const MemoryAccess *access, WideValue value, WideValue expected)
{
    static const IrHelper helper = IR_HELPER(compare_swap_pair, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I64, IR_I64);
    return exclusive_compare_swap_pair(t, &helper, access, value, expected);
}

void direct_barrier(Translator *t, Barrier barrier)
{
    if (barrier == BARRIER_FULL)
        ir_fence(t->ir);
}

/* The exact monitor needs the stores of every other thread to be guarded. */
static WideValue load_exclusive(Translator *t, const MemoryAccess *access)
{
    IrRegion *ir = t->ir;

    if (!access->is_paired) {
        IrValue threads = ir_load(ir, IR_I32, IR_SIZE_32, false, ir_const(ir, (uintptr_t)&htm_process.thread_count));
        IrValue shares = ir_load(ir, IR_I32, IR_SIZE_8, false, ir_const(ir, (uintptr_t)&htm_process.has_shared_memory));
        ir_branch_bits(ir, IR_NE, ir_add(ir, IR_I32, threads, shares), UINT32_MAX - 1,
                       ir_to_caller(CPU_EXIT_NEEDS_GUARDS, t->pc));
    }
    return exclusive_load_alone(t, access);
}

/* ---- Masked accesses ---- */

IrValue direct_place_if(Translator *t, const MemoryAccess *access)
{
    static const uint64_t zero;
    IrRegion *ir = t->ir;
    IrValue spare = access->kind == ACCESS_READ ? ir_const(ir, (uintptr_t)&zero)
                                                : ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, spare_place));

    return ir_add(ir, IR_I64, spare, ir_and(ir, IR_I64, ir_sub(ir, IR_I64, access->address, spare), access->mask));
}

static void load_piece(G_GNUC_UNUSED CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    htm_host_move(bytes, htm_pointer(address), size);
}

static void store_piece(G_GNUC_UNUSED CpuState *cpu, uint64_t address, unsigned size, void *bytes)
{
    htm_host_move(htm_pointer(address), bytes, size);
}

/*
 * The end of a loop or a short copy has a length that the host cannot predict, so a vector that lies in one page has a
 * way round the branches of masked_move(). Returns where the vector is, or NULL if that way is closed.
 */
static uint8_t *place_in_one_page(CpuState *cpu, uint64_t address, unsigned bits)
{
    if (!bits || (address ^ (address + IR_VECTOR_BYTES - 1)) >> IR_GUARD_PAGE_BITS)
        return NULL;
    cpu->last_address = untagged(address) + __builtin_ctz(bits);
    atomic_signal_fence(memory_order_seq_cst);
    return htm_pointer(untagged(address));
}

static IrVector *load_masked(CpuState *cpu, uint64_t address, IrVector mask)
{
    unsigned bits = masked_bits(mask);
    const uint8_t *place = place_in_one_page(cpu, address, bits);
    /* One wide store, since the load that follows would have to wait for two narrow ones. */
    uint64_t whole __attribute__((vector_size(IR_VECTOR_BYTES)));

    if (place) {
        /* If the first wanted byte does not fault, nothing can tell that the rest of its page is read too. */
        (void)*(const volatile uint8_t *)(place + __builtin_ctz(bits));
        atomic_signal_fence(memory_order_seq_cst);
        memcpy(&whole, place, sizeof whole);
        whole &= (__typeof__(whole)){ mask.u64[0], mask.u64[1] };
        memcpy(&cpu->spare, &whole, sizeof whole);
    } else {
        cpu->spare = (IrVector){ 0 };
        masked_move(cpu, load_piece, address, bits, &cpu->spare);
    }
    return &cpu->spare;
}

/* One piece for each bit of the length, which is less than a vector's. Those that it lacks go to the spare place. */
static void store_first_bytes(CpuState *cpu, uint8_t *place, unsigned length, const IrVector *value)
{
    uint8_t *const places[] = { cpu->spare.u8, place };

#pragma GCC unroll 4
    for (unsigned size = IR_VECTOR_BYTES / 2; size > 0; size /= 2) {
        unsigned offset = length & -2 * size;
        memcpy(places[!!(length & size)] + offset, value->u8 + offset, size);
        atomic_signal_fence(memory_order_seq_cst);
    }
}

static IrVector *store_masked(CpuState *cpu, uint64_t address, IrVector mask, IrVector value)
{
    unsigned bits = masked_bits(mask);
    uint8_t *place = place_in_one_page(cpu, address, bits);

    if (place && (bits & (bits + 1)) == 0 && bits != UINT16_MAX)
        store_first_bytes(cpu, place, __builtin_ctz(bits + 1), &value);
    else
        masked_move(cpu, store_piece, address, bits, &value);
    return &cpu->spare;
}

static IrValue place_masked(Translator *t, const MemoryAccess *access, IrValue value)
{
    static const IrHelper load = IR_HELPER(load_masked, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_V128);
    static const IrHelper store = IR_HELPER(store_masked, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_V128, IR_V128);

    return ir_helper_if(t->ir, IR_IF_NONZERO, masked_left_out(t, access), access->address,
                        access->kind == ACCESS_READ ? &load : &store,
                        IR_ARGUMENTS(access->address, access->mask, value));
}

const MemoryModel direct_model = {
    .name = "plain",
    .pairs_exclusives = true,
    .load = direct_load,
    .store = direct_store,
    .atomic = direct_atomic,
    .compare_swap_pair = direct_compare_swap_pair,
    .load_exclusive = load_exclusive,
    .store_exclusive = exclusive_store_alone,
    .place_masked = place_masked,
    .start_transaction = short_start,
    .place_if = direct_place_if,
    .barrier = direct_barrier,
};
