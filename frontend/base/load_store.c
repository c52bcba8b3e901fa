/*
 * Loads and stores of one or two general or SIMD&FP registers.
 *
 * Each address is a sum of its own, even where two are equal, so that it folds into its access and a written-back
 * base is computed in place.
 */
#include "frontend/base/load_store.h"

#include "frontend/base/operands.h"
#include "frontend/decode_fields.h"
#include "tcg-lite/vector.h"

static bool is_store(Transfer kind)
{
    return kind == STORE || kind == STORE_V;
}

/* Makes the access, and yields what a load read. No register is written yet. */
static IrValue access_memory(Translator *t, Transfer kind, IrSize size, Ordering order, IrValue address, unsigned rt)
{
    if (is_store(kind)) {
        guest_store(t, size, order, address, kind == STORE_V ? read_vector(t, rt) : read_gpr_or_zr(t, rt));
        return IR_NONE;
    }
    IrType type = kind == LOAD_V ? IR_V128 : gpr_type(kind == LOAD_SX || size == IR_SIZE_64);
    return guest_load(t, type, size, kind == LOAD_SX || kind == LOAD_SW, order, address);
}

static void write_loaded(Translator *t, Transfer kind, unsigned rt, IrValue value)
{
    if (kind == LOAD_V)
        write_vector(t, rt, value);
    else if (!is_store(kind))
        write_gpr_or_zr(t, rt, value);
}

static Flow transfer(Translator *t, Transfer kind, IrSize size, Ordering order, IrValue address, unsigned rt)
{
    write_loaded(t, kind, rt, access_memory(t, kind, size, order, address, rt));
    return FLOW_CONTINUE;
}

static IrValue displace(Translator *t, IrValue base, int64_t offset)
{
    return ir_add_imm(t->ir, IR_I64, base, offset);
}

Flow translate_transfer_ordered(Translator *t, const TransferOrderedFields *f)
{
    return transfer(t, f->kind, f->size, f->order, displace(t, read_base(t, f->rn), f->imm), f->rt);
}

Flow translate_load_literal(Translator *t, const LoadLiteralFields *f)
{
    IrSize size = IR_SIZE_32 + f->opc;
    if (size > IR_SIZE_128)
        return FLOW_UNDEFINED;
    return transfer(t, f->kind, size, ORDER_PLAIN, ir_address(t->ir, t->pc + (uint64_t)f->imm * 4), f->rt);
}

/* `step` is the direction to look in. */
static bool has_barrier_nearby(Translator *t, int64_t step)
{
    enum {
        REACH = 4
    };
    uint32_t word;

    for (int64_t i = 1; i <= REACH && t->source->fetch(t->source, t->pc + 4 * i * step, &word); i++)
        if (decode_traits(word) & DECODE_BARRIER)
            return true;
    return false;
}

/*
 * LSE2 makes an aligned pair of general registers single-copy atomic, which is slow here. A model that keeps quiet
 * about it does so only for what compilers make of a 128-bit atomic: a load before a barrier, or a store after one.
 */
static bool is_atomic_pair(Translator *t, const TransferPairFields *f)
{
    if ((f->kind != LOAD && f->kind != STORE) || f->rn == CPU_SP || !has_feature(t, FEATURE_LSE2))
        return false;
    return cpu_announces(&t->config->cpu, FEATURE_LSE2) ||
           (f->opc && !f->wback && has_barrier_nearby(t, f->kind == LOAD ? 1 : -1));
}

static void transfer_atomic_pair(Translator *t, const TransferPairFields *f, IrSize size, IrValue address)
{
    if (f->kind == STORE) {
        IrValue first = ir_to_vector(t->ir, IR_I64, read_gpr_or_zr(t, f->rt));
        guest_store(t, size + 1, ORDER_PLAIN, address, ir_vinsert(t->ir, size, first, 1, read_gpr_or_zr(t, f->rt2)));
        return;
    }
    IrValue both = guest_load(t, IR_V128, size + 1, false, ORDER_PLAIN, address);
    write_gpr_or_zr(t, f->rt, ir_vextract(t->ir, size, both, 0));
    write_gpr_or_zr(t, f->rt2, ir_vextract(t->ir, size, both, 1));
}

Flow translate_transfer_pair(Translator *t, const TransferPairFields *f)
{
    IrSize size = IR_SIZE_32 + f->opc;
    if (size > IR_SIZE_128)
        return FLOW_UNDEFINED;

    int64_t bytes = 1 << size, offset = f->imm * bytes;
    int64_t start = f->wback && !f->pre ? 0 : offset;
    IrValue base = read_base(t, f->rn);

    if (is_atomic_pair(t, f)) {
        transfer_atomic_pair(t, f, size, displace(t, base, start));
    } else {
        IrValue first = access_memory(t, f->kind, size, ORDER_PLAIN, displace(t, base, start), f->rt);
        IrValue second = access_memory(t, f->kind, size, ORDER_PLAIN, displace(t, base, start + bytes), f->rt2);
        write_loaded(t, f->kind, f->rt, first);
        write_loaded(t, f->kind, f->rt2, second);
    }
    if (f->wback)
        write_gpr_or_sp(t, f->rn, displace(t, base, offset));
    return FLOW_CONTINUE;
}

Flow translate_transfer(Translator *t, const TransferFields *f)
{
    int64_t offset = f->scaled ? f->imm * (1 << f->size) : f->imm;
    IrValue base = read_base(t, f->rn);

    transfer(t, f->kind, f->size, ORDER_PLAIN, f->wback && !f->pre ? base : displace(t, base, offset), f->rt);
    if (f->wback)
        write_gpr_or_sp(t, f->rn, displace(t, base, offset));
    return FLOW_CONTINUE;
}

static IrValue indexed_address(Translator *t, unsigned rn, unsigned rm, bool sx, bool x, unsigned shift)
{
    IrValue index = extend_operand(t, IR_I64, rm, sx << 2 | (x ? IR_SIZE_64 : IR_SIZE_32), shift);
    return ir_add(t->ir, IR_I64, read_base(t, rn), index);
}

Flow translate_transfer_register(Translator *t, const TransferRegisterFields *f)
{
    IrValue address = indexed_address(t, f->rn, f->rm, f->sx, f->x, f->s ? f->size : 0);
    return transfer(t, f->kind, f->size, ORDER_PLAIN, address, f->rt);
}

/* A prefetch is no access, so it goes straight to the host in every mode. */
Flow translate_prefetch(Translator *t, const PrefetchFields *f)
{
    ir_prefetch(t->ir, false, displace(t, read_base(t, f->rn), (int64_t)f->imm * (1 << f->scale)));
    return FLOW_CONTINUE;
}

Flow translate_prefetch_register(Translator *t, const PrefetchRegisterFields *f)
{
    ir_prefetch(t->ir, false, indexed_address(t, f->rn, f->rm, f->sx, f->x, f->s ? IR_SIZE_64 : 0));
    return FLOW_CONTINUE;
}
