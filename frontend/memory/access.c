/*
 * The access pipeline. Its stages, in order:
 *
 * 1. Strip the tag from the address.
 * 2. Fold an address that is wider than the host's. All later stages have the host's address.
 * 3. Show the access to the observers, which so see even one that is about to be refused.
 * 4. Make the checks of checks.def.
 * 5. Hand the access to the mode's memory model.
 */
#include "frontend/instrument/observer.h"
#include "frontend/memory/checks.h"
#include "frontend/memory/fold.h"
#include "frontend/memory/model.h"
#include "tcg-lite/vector.h"

const MemoryModel *const memory_models[MEMORY_MODE_COUNT] = {
#define MEMORY_MODEL(constant, table) &(table),
#include "frontend/memory/models.def"
#undef MEMORY_MODEL
};

bool in_transaction(const Translator *t)
{
    return t->model->engine != HTM_NO_ENGINE;
}

/* Only an instruction that has been seen with a tag pays for this. Helpers always strip the tag for themselves. */
static void strip_tag(Translator *t, MemoryAccess *access)
{
    if (!(t->source->notes(t->source, t->pc) & NOTE_TAGGED))
        return;
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, last_address), access->address);
    access->address = ir_and_imm(t->ir, IR_I64, access->address, untagged(UINT64_MAX));
}

static void fold_address(Translator *t, MemoryAccess *access)
{
    IrRegion *ir = t->ir;

    if (!t->config->folds_addresses)
        return;
    IrValue is_high = ir_sar_imm(ir, IR_I64, ir_shl_imm(ir, IR_I64, access->address, 63 - HOST_ADDRESS_BITS), 63);
    IrValue mask = ir_and_imm(ir, IR_I64, is_high, FOLD_MASK);
    ir_store_field(ir, IR_SIZE_64, offsetof(CpuState, last_fold), mask);
    access->address = ir_xor(ir, IR_I64, access->address, mask);
}

/* Runs the stages before the model. Returns false, and refuses the instruction, if the model lacks the operation. */
static bool begin(Translator *t, MemoryAccess *access, bool has_operation)
{
    if (!has_operation) {
        t->is_refused = true;
        return false;
    }
    if (t->model->begin_access)
        t->model->begin_access(t, access);
    strip_tag(t, access);
    fold_address(t, access);
    OBSERVE(t, access, t, access);
#define ACCESS_CHECK(function) function(t, access);
#include "frontend/memory/checks.def"
#undef ACCESS_CHECK
    return true;
}

static void end(Translator *t)
{
    if (t->model->end_access)
        t->model->end_access(t);
}

/* A value for a refused instruction to go on with, until all that it has emitted is discarded. */
static IrValue stand_in(Translator *t, IrType type)
{
    return type == IR_V128 ? ir_vconst(t->ir, (IrVector){ 0 }) : ir_const(t->ir, 0);
}

static WideValue wide_stand_in(Translator *t, IrSize size)
{
    return (WideValue){ stand_in(t, IR_I64), size == IR_SIZE_128 ? stand_in(t, IR_I64) : IR_NONE };
}

static MemoryAccess describe(AccessKind kind, IrSize size, Ordering ordering, IrValue address)
{
    return (MemoryAccess){ .kind = kind,
                           .size = size,
                           .ordering = ordering,
                           .address = address,
                           .must_align = ordering != ORDER_PLAIN || kind == ACCESS_ATOMIC };
}

IrValue guest_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address)
{
    MemoryAccess access = describe(ACCESS_READ, size, ordering, address);

    if (!begin(t, &access, t->model->load))
        return stand_in(t, type);
    IrValue value = t->model->load(t, &access, type, is_signed);
    end(t);
    return value;
}

void guest_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value)
{
    MemoryAccess access = describe(ACCESS_WRITE, size, ordering, address);

    if (!begin(t, &access, t->model->store))
        return;
    t->model->store(t, &access, value);
    end(t);
}

IrValue guest_atomic(Translator *t, IrAtomic kind, IrSize size, Ordering ordering, IrValue address, IrValue value,
                     IrValue expected)
{
    MemoryAccess access = describe(ACCESS_ATOMIC, size, ordering, address);

    if (!begin(t, &access, t->model->atomic))
        return stand_in(t, IR_I64);
    IrValue old = t->model->atomic(t, &access, kind, value, expected);
    end(t);
    return old;
}

WideValue guest_compare_swap_pair(Translator *t, Ordering ordering, IrValue address, WideValue value,
                                  WideValue expected)
{
    MemoryAccess access = describe(ACCESS_ATOMIC, IR_SIZE_128, ordering, address);

    if (!begin(t, &access, t->model->compare_swap_pair))
        return wide_stand_in(t, IR_SIZE_128);
    WideValue old = t->model->compare_swap_pair(t, &access, value, expected);
    end(t);
    return old;
}

WideValue guest_load_exclusive(Translator *t, IrSize size, Ordering ordering, bool is_paired, IrValue address)
{
    MemoryAccess access = describe(ACCESS_READ, size, ordering, address);

    access.is_exclusive = access.must_align = true;
    access.is_paired = is_paired;
    if (!begin(t, &access, t->model->load_exclusive))
        return wide_stand_in(t, size);
    WideValue value = t->model->load_exclusive(t, &access);
    end(t);
    return value;
}

IrValue guest_store_exclusive(Translator *t, IrSize size, Ordering ordering, bool is_paired, IrValue address,
                              WideValue value)
{
    MemoryAccess access = describe(ACCESS_ATOMIC, size, ordering, address);

    access.is_exclusive = true;
    access.is_paired = is_paired;
    access.must_align = !is_paired; /* The load of a pair has checked that. */
    if (!begin(t, &access, t->model->store_exclusive))
        return stand_in(t, IR_I64);
    IrValue status = t->model->store_exclusive(t, &access, value);
    end(t);
    return status;
}

/* Makes a masked load, or with a `value` a masked store, at the place that the model gives. */
static IrValue access_masked(Translator *t, IrType type, IrSize size, IrValue mask, IrValue address, IrValue value)
{
    MemoryAccess access = describe(value == IR_NONE ? ACCESS_READ : ACCESS_WRITE, size, ORDER_PLAIN, address);

    access.mask = mask;
    if (!begin(t, &access, t->model->place_masked))
        return stand_in(t, type);
    IrValue place = type == IR_V128 ? t->model->place_masked(t, &access, value) : t->model->place_if(t, &access);
    if (value == IR_NONE)
        value = ir_load(t->ir, type, size, false, place);
    else
        ir_store(t->ir, size, place, value);
    end(t);
    return value;
}

IrValue guest_load_masked(Translator *t, IrSize size, IrValue mask, IrValue address)
{
    return access_masked(t, IR_V128, size, mask, address, IR_NONE);
}

void guest_store_masked(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue value)
{
    access_masked(t, IR_V128, size, mask, address, value);
}

static IrValue as_vector_mask(IrRegion *ir, IrSize size, IrValue mask)
{
    return ir_vlow(ir, size, ir_to_vector(ir, IR_I64, mask));
}

IrValue guest_load_if(Translator *t, IrSize size, IrValue mask, IrValue address)
{
    if (t->model->place_if)
        return access_masked(t, IR_I64, size, mask, address, IR_NONE);
    return ir_from_vector(t->ir, IR_I64, guest_load_masked(t, size, as_vector_mask(t->ir, size, mask), address));
}

void guest_store_if(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue value)
{
    if (t->model->place_if) {
        access_masked(t, IR_I64, size, mask, address, value);
        return;
    }
    IrValue vector = ir_to_vector(t->ir, IR_I64, value);
    guest_store_masked(t, size, as_vector_mask(t->ir, size, mask), address, vector);
}

void guest_barrier(Translator *t, Barrier barrier)
{
    if (t->model->barrier)
        t->model->barrier(t, barrier);
}

void guest_clear_exclusive(Translator *t)
{
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, htm.monitor.state), ir_const(t->ir, HTM_MONITOR_OPEN));
}
