/*
 * Exclusive loads and stores, and the events that their loops wait for.
 *
 * Where only registers change between a load and its store, the two can be taken to happen at the instant of the
 * store. Compare-and-swap is then exact, even for A-B-A, and no other thread's stores need watching.
 */
#include "frontend/decode_fields.h"
#include "frontend/pairs.h"
#include "htm/events.h"

enum {
    LONGEST_PAIR = 16, /* Instructions, from the load to the store. */
    REGISTER_MASK = 31,
    LOAD_BIT = 1 << 22,
};

/* The class, the size, the direction, the count of registers and the base. */
static const uint32_t exclusive_bits = 0xffe003e0;

/* What may lie inside a pair. */
static const struct {
    uint32_t mask, bits;
    unsigned offset_bits; /* Of a branch; any other may write the register in bits 4:0. */
} harmless[] = {
    { 0x1c000000, 0x10000000, 0 },  /* Data processing (immediate) */
    { 0x0e000000, 0x0a000000, 0 },  /* Data processing (register) */
    { 0x5e000000, 0x1e000000, 0 },  /* Scalar floating point */
    { 0xffffffff, 0xd503201f, 0 },  /* NOP */
    { 0xff000018, 0x54000000, 19 }, /* B.cond, without AL and NV: EQ to VC, */
    { 0xff00001c, 0x54000008, 19 }, /* HI to LT, */
    { 0xff00001e, 0x5400000c, 19 }, /* GT and LE */
    { 0x7e000000, 0x34000000, 19 }, /* CBZ, CBNZ */
    { 0x7e000000, 0x36000000, 14 }, /* TBZ, TBNZ */
};

/* If the instruction is a forward branch, brings `*nearest_target` down to its target. */
static bool is_harmless(uint64_t pc, uint32_t word, unsigned base, uint64_t *nearest_target)
{
    for (size_t i = 0; i < sizeof harmless / sizeof *harmless; i++) {
        if ((word & harmless[i].mask) != harmless[i].bits)
            continue;
        unsigned bits = harmless[i].offset_bits;
        if (bits == 0)
            return (word & REGISTER_MASK) != base;
        int64_t offset = (int32_t)(word >> 5 << (32 - bits)) >> (32 - bits);
        if (offset > 0 && pc + offset * 4 < *nearest_target)
            *nearest_target = pc + offset * 4;
        return true;
    }
    return false;
}

/* The address of the store that pairs with this load, or 0. */
static uint64_t find_paired_store(Translator *t, unsigned base)
{
    uint64_t nearest_target = UINT64_MAX;
    for (uint64_t pc = t->pc + 4; pc < t->pc + 4 * LONGEST_PAIR && pc < nearest_target; pc += 4) {
        uint32_t word;
        if (!t->source->fetch(t->source, pc, &word))
            break;
        if (((word ^ t->word) & exclusive_bits) == LOAD_BIT)
            return pc;
        if (!is_harmless(pc, word, base, &nearest_target))
            break;
    }
    return 0;
}

static bool may_pair(Translator *t, const LoadExclusiveFields *f)
{
    bool overwrites_base = f->rn != CPU_SP && (f->rt == f->rn || (f->is_pair && f->rt2 == f->rn));
    return !in_transaction(t) && !overwrites_base && !(t->source->site_traits(t->source, t->pc) & SITE_EXACT_MONITOR);
}

static IrSize access_size(bool is_pair, unsigned size)
{
    return is_pair ? IR_SIZE_64 + size : size;
}

Flow translate_load_exclusive(Translator *t, const LoadExclusiveFields *f)
{
    t->unbroken_until = may_pair(t, f) ? find_paired_store(t, f->rn) : 0;
    WideValue value =
        guest_load_exclusive(t, access_size(f->is_pair, f->size), t->unbroken_until != 0, read_gpr_or_sp(t, f->rn));
    if (f->is_pair)
        write_gpr_pair(t, f->rt, f->rt2, value);
    else
        write_gpr_or_zr(t, f->rt, value.low);
    return FLOW_CONTINUE;
}

Flow translate_store_exclusive(Translator *t, const StoreExclusiveFields *f)
{
    bool is_paired = t->unbroken_until == t->pc;
    WideValue value =
        f->is_pair ? read_gpr_pair(t, f->size, f->rt, f->rt2) : (WideValue){ read_gpr_or_zr(t, f->rt), IR_NONE };
    IrValue address = read_gpr_or_sp(t, f->rn);

    t->unbroken_until = 0;
    write_gpr_or_zr(t, f->rs, guest_store_exclusive(t, access_size(f->is_pair, f->size), is_paired, address, value));
    return FLOW_CONTINUE;
}

Flow translate_clrex(Translator *t, const ClrexFields *f)
{
    (void)f;
    guest_clear_exclusive(t);
    return FLOW_CONTINUE;
}

static void set_local_event(Translator *t, bool is_set)
{
    ir_store_field(t->ir, IR_SIZE_8, offsetof(CpuState, htm.events.local), ir_const(t->ir, is_set));
}

/* Spin locks begin with SEVL and WFE, so that case stays in translated code. In a transaction, no wait lasts. */
Flow translate_wfe(Translator *t, const WfeFields *f)
{
    (void)f;
    IrValue was_set = ir_load_field(t->ir, IR_SIZE_8, offsetof(CpuState, htm.events.local));
    set_local_event(t, false);
    if (!in_transaction(t))
        ir_branch_bits(t->ir, IR_EQ, was_set, 1, ir_to_caller(CPU_EXIT_WAIT, t->pc + 4));
    return FLOW_CONTINUE;
}

static void send_event(CpuState *cpu)
{
    (void)cpu;
    htm_send_event();
}

Flow translate_sev(Translator *t, const SevFields *f)
{
    static const IrHelper helper = IR_HELPER(send_event, 0, IR_VOID, IR_VOID);
    (void)f;
    ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE));
    return FLOW_CONTINUE;
}

Flow translate_sevl(Translator *t, const SevlFields *f)
{
    (void)f;
    set_local_event(t, true);
    return FLOW_CONTINUE;
}
