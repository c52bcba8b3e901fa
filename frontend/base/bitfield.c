/*
 * Bitfield moves and EXTR, which are also the shifts by a constant and the extensions.
 *
 * A move takes bits imms:0 of its source and shifts them right by immr. If that would leave nothing, they go left
 * by the register's size less immr instead.
 */
#include "frontend/base/operands.h"
#include "frontend/decode_fields.h"

static bool is_extension(IrType type, unsigned width)
{
    return width < ir_type_bits(type) && (width == 8 || width == 16 || width == 32);
}

static IrValue extend_from(Translator *t, IrType type, unsigned width, bool is_signed, IrValue value)
{
    return ir_extend(t->ir, type, __builtin_ctz(width / 8), is_signed, value);
}

/* The general case: the field goes to the top, and then down to its place. */
static IrValue move_by_shifts(Translator *t, IrOp shift_right, IrType type, IrValue n, unsigned immr, unsigned imms)
{
    unsigned bits = ir_type_bits(type), left = bits - 1 - imms;
    IrValue raised = shift_operand(t, IR_OP_shl, type, n, left);
    return ir_arithmetic(t->ir, shift_right, type, raised, ir_const(t->ir, (left + immr) % bits));
}

static IrValue move_signed(Translator *t, IrType type, IrValue n, unsigned immr, unsigned imms)
{
    if (!is_extension(type, imms + 1) || immr == imms + 1)
        return move_by_shifts(t, IR_OP_sar, type, n, immr, imms);
    IrValue extended = extend_from(t, type, imms + 1, true, n);
    if (immr <= imms)
        return shift_operand(t, IR_OP_sar, type, extended, immr);
    return ir_shl_imm(t->ir, type, extended, ir_type_bits(type) - immr);
}

/* `width` is at most 32. */
static IrValue low_bits(Translator *t, IrValue value, unsigned width)
{
    if (is_extension(IR_I64, width))
        return extend_from(t, IR_I64, width, false, value);
    return ir_and_imm(t->ir, IR_I32, value, low_ones(width));
}

static IrValue move_unsigned(Translator *t, IrType type, IrValue n, unsigned immr, unsigned imms)
{
    unsigned bits = ir_type_bits(type);
    unsigned width = immr <= imms ? imms - immr + 1 : imms + 1;

    /* LSR and LSL are one shift as it is, and a wider mask would not fit in a host instruction. */
    if (imms == bits - 1 || immr == imms + 1 || width > 32)
        return move_by_shifts(t, IR_OP_shr, type, n, immr, imms);
    if (immr > imms) {
        unsigned lsb = bits - immr;
        return lsb + width == 32 ? ir_shl_imm(t->ir, IR_I32, n, lsb)
                                 : ir_shl_imm(t->ir, type, low_bits(t, n, width), lsb);
    }
    if (imms == 31)
        return ir_shr_imm(t->ir, IR_I32, n, immr);
    return low_bits(t, shift_operand(t, IR_OP_shr, type, n, immr), width);
}

Flow translate_sbfm(Translator *t, const SbfmFields *f)
{
    write_gpr_or_zr(t, f->rd, move_signed(t, gpr_type(f->sf), read_gpr_or_zr(t, f->rn), f->immr, f->imms));
    return FLOW_CONTINUE;
}

Flow translate_ubfm(Translator *t, const UbfmFields *f)
{
    write_gpr_or_zr(t, f->rd, move_unsigned(t, gpr_type(f->sf), read_gpr_or_zr(t, f->rn), f->immr, f->imms));
    return FLOW_CONTINUE;
}

Flow translate_bfm(Translator *t, const BfmFields *f)
{
    IrType type = gpr_type(f->sf);
    uint64_t source = low_ones(f->imms + 1);
    uint64_t replaced = f->immr <= f->imms ? source >> f->immr : source << (ir_type_bits(type) - f->immr);

    IrValue field = move_unsigned(t, type, read_gpr_or_zr(t, f->rn), f->immr, f->imms);
    IrValue kept = ir_and_imm(t->ir, type, read_gpr_or_zr(t, f->rd), ir_truncate(type, ~replaced));
    write_gpr_or_zr(t, f->rd, ir_or(t->ir, type, kept, field));
    return FLOW_CONTINUE;
}

Flow translate_extr(Translator *t, const ExtrFields *f)
{
    IrType type = gpr_type(f->sf);
    IrValue m = read_gpr_or_zr(t, f->rm);

    if (f->rn == f->rm || f->lsb == 0) {
        write_gpr_or_zr(t, f->rd, ir_ror_imm(t->ir, type, m, f->lsb));
        return FLOW_CONTINUE;
    }
    IrValue high = ir_shl_imm(t->ir, type, read_gpr_or_zr(t, f->rn), ir_type_bits(type) - f->lsb);
    write_gpr_or_zr(t, f->rd, ir_or(t->ir, type, ir_shr_imm(t->ir, type, m, f->lsb), high));
    return FLOW_CONTINUE;
}
