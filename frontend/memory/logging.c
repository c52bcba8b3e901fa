#include "frontend/memory/logging.h"

#include "frontend/instrument/observer.h"

enum {
    LOOK_AHEAD = 6 /* Instructions, from a load to its store. */
};

IrValue lock_index_of(Translator *t, IrValue address)
{
    IrRegion *ir = t->ir;
    /* The host can rotate without a move. */
    IrValue granule = ir_ror_imm(ir, IR_I64, address, t->config->granule_bits);

    return ir_shr_imm(ir, IR_I64, ir_mul_imm(ir, IR_I64, granule, HTM_LOCK_STRIDE), HTM_LOCK_SHIFT);
}

static IrValue lock_at(IrRegion *ir, IrValue index)
{
    return ir_add(ir, IR_I64, ir_const(ir, (uintptr_t)htm_locks), ir_shl_imm(ir, IR_I64, index, IR_SIZE_64));
}

IrValue load_version(Translator *t, IrValue lock_index)
{
    return ir_load(t->ir, IR_I32, IR_SIZE_32, false, lock_at(t->ir, lock_index));
}

static bool is_followed_by_store(const Translator *t)
{
    uint32_t word;

    for (uint64_t i = 1; i <= LOOK_AHEAD && t->source->fetch(t->source, t->pc + 4 * i, &word); i++)
        if (decode_is_store_for(t->word, word, DECODE_RD_BITS))
            return true;
    return false;
}

void prefetch_if_updated(Translator *t, IrValue address, IrValue lock_index)
{
    if (!is_followed_by_store(t))
        return;
    ir_prefetch(t->ir, true, address);
    ir_prefetch(t->ir, true, lock_at(t->ir, lock_index));
    OBSERVE(t, expect_write, t, lock_index);
}
