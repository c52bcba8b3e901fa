/* The forms that an integer operand takes, in data processing and in addresses. */
#pragma once

#include "frontend/translator.h"

enum {
    GPR_ZR = CPU_SP /* Register 31, where it is not the stack pointer. */
};

static inline IrType gpr_type(bool sf)
{
    return sf ? IR_I64 : IR_I32;
}

/* `count` is from 1 to 64. */
static inline uint64_t low_ones(unsigned count)
{
    return UINT64_MAX >> (64 - count);
}

/* The manual's DecodeBitMasks(): a rotated run of ones, repeated. Zero stands for a reserved encoding. */
static inline uint64_t decode_bit_mask(unsigned n, unsigned immr, unsigned imms)
{
    unsigned size_bits = n << 6 | (~imms & 0x3f);
    if (size_bits < 2)
        return 0;
    unsigned size = 1u << (31 - __builtin_clz(size_bits));
    unsigned ones = imms % size + 1;
    if (ones == size)
        return 0;
    uint64_t repeated = low_ones(ones) * (UINT64_MAX / low_ones(size));
    return ir_eval(IR_OP_ror, IR_I64, repeated, immr);
}

/* For an operand of a further operation of the same type: with no shift, an IR_I32 keeps its upper half. */
static inline IrValue shift_operand(Translator *t, IrOp shift, IrType type, IrValue value, unsigned amount)
{
    return amount ? ir_arithmetic(t->ir, shift, type, value, ir_const(t->ir, amount)) : value;
}

/* The manual's ExtendReg(), likewise. `option` is UXTB, UXTH, UXTW, UXTX, then the same four signed. */
static inline IrValue extend_operand(Translator *t, IrType type, unsigned rm, unsigned option, unsigned amount)
{
    IrSize size = option & 3;
    IrValue value = read_gpr_or_zr(t, rm);
    if (8u << size < ir_type_bits(type))
        value = ir_extend(t->ir, type, size, option >> 2, value);
    return shift_operand(t, IR_OP_shl, type, value, amount);
}
