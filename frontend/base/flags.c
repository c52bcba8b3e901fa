/* The instructions that manipulate the condition flags. */
#include "frontend/decode_fields.h"

enum {
    FLAG_V = 1 << 0,
    FLAG_C = 1 << 1,
    FLAG_Z = 1 << 2,
    FLAG_N = 1 << 3,
    ALL_FLAGS = (1 << 4) - 1,
};

/* Replaces the flags in `mask` by the same bits of a value. */
static Flow insert_flags(Translator *t, unsigned mask, IrValue value)
{
    IrValue kept = ir_and_imm(t->ir, IR_I32, ir_get_flags(t->ir), ALL_FLAGS & ~mask);

    ir_set_flags(t->ir, ir_or(t->ir, IR_I32, kept, ir_and_imm(t->ir, IR_I32, value, mask)));
    return FLOW_CONTINUE;
}

Flow translate_rmif(Translator *t, const RmifFields *f)
{
    return insert_flags(t, f->mask, ir_ror_imm(t->ir, IR_I64, read_gpr_or_zr(t, f->rn), f->imm));
}

/* With the narrow value at the top of a word, the host finds N and Z. V is whether the next bit differs from N. */
Flow translate_setf(Translator *t, const SetfFields *f)
{
    IrRegion *ir = t->ir;
    IrValue n = read_gpr_or_zr(t, f->rn), carry = ir_shl_imm(ir, IR_I32, ir_test(ir, IR_CS), 1);
    IrValue top = ir_shl_imm(ir, IR_I32, n, 32 - f->bits);
    IrValue changes = ir_xor(ir, IR_I32, n, ir_shl_imm(ir, IR_I32, n, 1));
    IrValue overflow = ir_and_imm(ir, IR_I32, ir_shr_imm(ir, IR_I32, changes, f->bits), FLAG_V);

    ir_with_flags(ir, IR_OP_ands, IR_I32, top, top);
    return insert_flags(t, FLAG_C | FLAG_V, ir_or(ir, IR_I32, carry, overflow));
}

Flow translate_cfinv(Translator *t, const CfinvFields *f)
{
    (void)f;
    ir_set_flags(t->ir, ir_xor_imm(t->ir, IR_I32, ir_get_flags(t->ir), FLAG_C));
    return FLOW_CONTINUE;
}

/* The 16 values of any function of the flags fit into one constant. */
static Flow map_flags(Translator *t, unsigned (*function)(bool z, bool c, bool v))
{
    uint64_t table = 0;

    for (unsigned flags = 0; flags <= ALL_FLAGS; flags++)
        table |= (uint64_t)function(flags & FLAG_Z, flags & FLAG_C, flags & FLAG_V) << 4 * flags;
    IrValue place = ir_shl_imm(t->ir, IR_I32, ir_get_flags(t->ir), 2);
    ir_set_flags(t->ir, ir_shr(t->ir, IR_I64, ir_const(t->ir, table), place));
    return FLOW_CONTINUE;
}

static unsigned to_external(bool z, bool c, bool v)
{
    return v ? FLAG_Z : (z ? FLAG_Z : 0) | (c ? FLAG_C : 0);
}

static unsigned from_external(bool z, bool c, bool v)
{
    (void)v;
    if (z)
        return FLAG_C | (c ? FLAG_Z : FLAG_V);
    return c ? FLAG_C : FLAG_N;
}

Flow translate_axflag(Translator *t, const AxflagFields *f)
{
    (void)f;
    return map_flags(t, to_external);
}

Flow translate_xaflag(Translator *t, const XaflagFields *f)
{
    (void)f;
    return map_flags(t, from_external);
}
