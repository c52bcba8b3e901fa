/*
 * Accesses that leave out some bytes, or all. IR cannot branch round an access, so where memory is accessed directly
 * the access is always made, but in a spare place if it must not touch memory. A helper does what that leaves undone.
 */
#include "frontend/memory_modes.h"
#include "frontend/memory_weak.h"
#include "htm/access.h"
#include "htm/transaction.h"
#include "tcg-lite/vector.h"

#include <emmintrin.h>
#include <string.h>

static bool is_direct(const Translator *t)
{
    return t->mode.memory == MEMORY_PLAIN || t->mode.memory == MEMORY_GUARDED;
}

static void *open_piece(CpuState *cpu, uint64_t address, unsigned size, bool to_write)
{
    if (cpu_tracer)
        trace_piece(cpu, address, size);
    return open_or_abandon(cpu, address, size, to_write);
}

static void load_piece(CpuState *cpu, MemoryMode mode, uint64_t address, unsigned size, void *to)
{
    if (mode == MEMORY_PLAIN)
        htm_host_move(to, htm_pointer(address), size);
    else if (mode == MEMORY_GUARDED)
        htm_load(&cpu->htm, address, size, to);
    else if (mode == MEMORY_WEAK)
        weak_load_piece(cpu, address, size, to);
    else
        htm_host_move(to, open_piece(cpu, address, size, false), size);
}

static void store_piece(CpuState *cpu, MemoryMode mode, uint64_t address, unsigned size, const void *from)
{
    if (mode == MEMORY_PLAIN) {
        htm_host_move(htm_pointer(address), from, size);
    } else if (mode == MEMORY_GUARDED) {
        htm_store(&cpu->htm, address, size, from);
    } else if (mode == MEMORY_WEAK) {
        weak_store_piece(cpu, address, size, from);
    } else {
        htm_host_move(open_piece(cpu, address, size, true), from, size);
        if ((address ^ (address + size - 1)) & htm_granule_size())
            htm_finish_straddling_store(&cpu->htm, size);
    }
}

/* Moves the bytes whose bits are set, in the largest pieces that are aligned within the vector. */
static void move_bytes(CpuState *cpu, MemoryMode mode, bool to_memory, uint64_t address, unsigned bits, IrVector *value)
{
    while (bits) {
        unsigned offset = __builtin_ctz(bits), run = __builtin_ctz(~(bits >> offset));
        unsigned size = 1U << __builtin_ctz(offset | 1U << (31 - __builtin_clz(run)));

        cpu->last_address = untagged(address + offset);
        atomic_signal_fence(memory_order_seq_cst); /* For the handler of a fault. */
        if (to_memory)
            store_piece(cpu, mode, cpu->last_address, size, &value->u8[offset]);
        else
            load_piece(cpu, mode, cpu->last_address, size, &value->u8[offset]);
        bits &= ~0U << (offset + size);
    }
}

static __m128i as_host_vector(IrVector vector)
{
    return _mm_unpacklo_epi64(_mm_cvtsi64_si128(vector.s64[0]), _mm_cvtsi64_si128(vector.s64[1]));
}

/*
 * The end of a loop or a short copy has a length that the host cannot predict, so plain code has a way round the
 * branches of move_bytes(). Returns where the vector is, or NULL if that way is closed.
 */
static uint8_t *plain_place(CpuState *cpu, MemoryMode mode, uint64_t address, unsigned bits)
{
    if (mode != MEMORY_PLAIN || !bits || (address ^ (address + IR_VECTOR_BYTES - 1)) >> IR_GUARD_PAGE_BITS)
        return NULL;
    cpu->last_address = untagged(address) + __builtin_ctz(bits);
    atomic_signal_fence(memory_order_seq_cst);
    return htm_pointer(untagged(address));
}

static IrVector *load_to_spare(CpuState *cpu, uint32_t mode, uint64_t address, IrVector mask)
{
    unsigned bits = _mm_movemask_epi8(as_host_vector(mask));
    const uint8_t *place = plain_place(cpu, mode, address, bits);

    if (place) {
        /* If the first wanted byte does not fault, nothing can tell that the rest of its page is read too. */
        (void)*(const volatile uint8_t *)(place + __builtin_ctz(bits));
        atomic_signal_fence(memory_order_seq_cst);
        __m128i whole = _mm_loadu_si128((const __m128i *)place);
        _mm_storeu_si128((__m128i *)&cpu->spare, _mm_and_si128(whole, as_host_vector(mask)));
    } else {
        cpu->spare = (IrVector){ 0 };
        move_bytes(cpu, mode, false, address, bits, &cpu->spare);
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

static IrVector *store_masked(CpuState *cpu, uint32_t mode, uint64_t address, IrVector mask, IrVector value)
{
    unsigned bits = _mm_movemask_epi8(as_host_vector(mask));
    uint8_t *place = plain_place(cpu, mode, address, bits);

    if (place && (bits & (bits + 1)) == 0 && bits != UINT16_MAX)
        store_first_bytes(cpu, place, __builtin_ctz(bits + 1), &value);
    else
        move_bytes(cpu, mode, true, address, bits, &value);
    return &cpu->spare;
}

static IrValue full_mask(IrRegion *ir, IrSize size)
{
    return ir_vlow(ir, size, ir_vsplat(ir, IR_SIZE_8, UINT8_MAX));
}

/* Where the access is to be made: the guest's address, or the spare place that the helper returns. */
static IrValue place_of_masked(Translator *t, const IrHelper *helper, IrSize size, IrValue mask, IrValue address,
                               IrValue value)
{
    if (is_weak(t)) {
        weak_describe(t, value == IR_NONE ? TRACE_READ : TRACE_WRITE, size, ORDER_PLAIN, false, address);
        return weak_perform(t, helper, IR_ARGUMENTS(ir_const(t->ir, MEMORY_WEAK), address, mask, value));
    }
    address = prepare_address(t, size, false, address);
    IrArguments arguments = IR_ARGUMENTS(ir_const(t->ir, t->mode.memory), address, mask, value);

    if (!is_direct(t))
        return ir_helper(t->ir, helper, arguments);
    IrValue left_out = ir_vxor(t->ir, mask, full_mask(t->ir, size));
    return ir_helper_if(t->ir, IR_IF_NONZERO, left_out, address, helper, arguments);
}

IrValue guest_load_masked(Translator *t, IrSize size, IrValue mask, IrValue address)
{
    static const IrHelper helper = IR_HELPER(load_to_spare, IR_HELPER_FAULTS, IR_I64, IR_I32, IR_I64, IR_V128);

    trace_pieces(t, TRACE_READ, size, address);
    return ir_load(t->ir, IR_V128, size, false, place_of_masked(t, &helper, size, mask, address, IR_NONE));
}

void guest_store_masked(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue value)
{
    static const IrHelper helper = IR_HELPER(store_masked, IR_HELPER_FAULTS, IR_I64, IR_I32, IR_I64, IR_V128, IR_V128);

    trace_pieces(t, TRACE_WRITE, size, address);
    ir_store(t->ir, size, place_of_masked(t, &helper, size, mask, address, value), value);
}

/* `spare` if the mask is zero. */
static IrValue choose_place(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue spare)
{
    IrValue distance = ir_sub(t->ir, IR_I64, prepare_address(t, size, false, address), spare);

    return ir_add(t->ir, IR_I64, spare, ir_and(t->ir, IR_I64, distance, mask));
}

static IrValue as_vector_mask(IrRegion *ir, IrSize size, IrValue mask)
{
    return ir_vlow(ir, size, ir_to_vector(ir, IR_I64, mask));
}

IrValue guest_load_if(Translator *t, IrSize size, IrValue mask, IrValue address)
{
    static const uint64_t zero;
    IrRegion *ir = t->ir;

    if (!is_direct(t))
        return ir_from_vector(ir, IR_I64, guest_load_masked(t, size, as_vector_mask(ir, size, mask), address));
    trace_access(t, TRACE_READ, size, address);
    return ir_load(ir, IR_I64, size, false, choose_place(t, size, mask, address, ir_const(ir, (uintptr_t)&zero)));
}

void guest_store_if(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;

    if (is_direct(t)) {
        trace_access(t, TRACE_WRITE, size, address);
        IrValue spare = ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, spare_place));
        ir_store(ir, size, choose_place(t, size, mask, address, spare), value);
    } else {
        IrValue vector = ir_to_vector(ir, IR_I64, value);
        guest_store_masked(t, size, as_vector_mask(ir, size, mask), address, vector);
    }
}
