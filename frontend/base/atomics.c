/* The atomic instructions of FEAT_LSE. */
#include "frontend/base/pairs.h"
#include "frontend/decode_fields.h"

Flow translate_casp(Translator *t, const CaspFields *f)
{
    unsigned rs = 2 * f->rs, rt = 2 * f->rt;
    IrValue address = read_base(t, f->rn);
    WideValue expected = read_gpr_pair(t, f->sf, rs, rs + 1), value = read_gpr_pair(t, f->sf, rt, rt + 1), old;
    Ordering order = ordering_of(f->a, f->r);

    if (f->sf)
        old = guest_compare_swap_pair(t, order, address, value, expected);
    else
        old =
            (WideValue){ guest_atomic(t, IR_ATOMIC_CAS, IR_SIZE_64, order, address, value.low, expected.low), IR_NONE };
    write_gpr_pair(t, rs, rs + 1, old);
    return FLOW_CONTINUE;
}

Flow translate_cas(Translator *t, const CasFields *f)
{
    IrValue address = read_base(t, f->rn), value = read_gpr_or_zr(t, f->rt), expected = read_gpr_or_zr(t, f->rs);
    write_gpr_or_zr(t, f->rs,
                    guest_atomic(t, IR_ATOMIC_CAS, f->size, ordering_of(f->a, f->r), address, value, expected));
    return FLOW_CONTINUE;
}

/* An atomic that drops its result does not acquire, whatever its name. */
static Ordering ordering_of_atomic(bool acquires, bool releases, unsigned rt)
{
    if (rt == CPU_SP)
        return releases ? ORDER_NO_RETURN_RELEASE : ORDER_NO_RETURN;
    return ordering_of(acquires, releases);
}

Flow translate_atomic(Translator *t, const AtomicFields *f)
{
    IrValue value = read_gpr_or_zr(t, f->rs);
    if (f->invert)
        value = ir_unary(t->ir, IR_OP_not, IR_I64, value);
    write_gpr_or_zr(
        t, f->rt,
        guest_atomic(t, f->kind, f->size, ordering_of_atomic(f->a, f->r, f->rt), read_base(t, f->rn), value, IR_NONE));
    return FLOW_CONTINUE;
}

/* All ones if a < b, else zero, and the flags are left alone. Where the top bits differ, a - b may overflow. */
static IrValue less_mask(IrRegion *ir, bool is_signed, IrValue a, IrValue b)
{
    IrValue differ = ir_xor(ir, IR_I64, a, b);
    IrValue by_top_bits = ir_and(ir, IR_I64, is_signed ? a : b, differ);
    IrValue by_difference = ir_andn(ir, IR_I64, ir_sub(ir, IR_I64, a, b), differ);
    return ir_sar_imm(ir, IR_I64, ir_or(ir, IR_I64, by_top_bits, by_difference), 63);
}

/* A compare-and-swap loop, in which the whole instruction is tried again. */
Flow translate_atomic_extreme(Translator *t, const AtomicExtremeFields *f)
{
    IrRegion *ir = t->ir;
    IrValue address = read_base(t, f->rn);
    IrValue old = guest_load(t, IR_I64, f->size, false, ORDER_ACQUIRE, address);
    IrValue a = ir_extend(ir, IR_I64, f->size, f->is_signed, old);
    IrValue b = ir_extend(ir, IR_I64, f->size, f->is_signed, read_gpr_or_zr(t, f->rs));
    IrValue toggle = ir_and(ir, IR_I64, ir_xor(ir, IR_I64, a, b), less_mask(ir, f->is_signed, a, b));
    IrValue extreme = ir_xor(ir, IR_I64, f->is_max ? a : b, toggle);

    IrValue found =
        guest_atomic(t, IR_ATOMIC_CAS, f->size, ordering_of_atomic(f->a, f->r, f->rt), address, extreme, old);
    ir_branch_bits(ir, IR_NE, ir_xor(ir, IR_I64, found, old), UINT64_MAX, ir_to_address(t->pc));
    write_gpr_or_zr(t, f->rt, old);
    return FLOW_CONTINUE;
}
