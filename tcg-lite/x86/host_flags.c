#include "tcg-lite/x86/host_flags.h"

#include "tcg-lite/flags.h"

enum {
    CF = 1 << 0,
    PF = 1 << 2,
    ZF = 1 << 6,
    SF = 1 << 7,
    OF = 1 << 11,
    IMUL_IMMEDIATE = 0x69,
    ADD_AL = 0x04,
};

bool x86_flags_need_temp(uint32_t how)
{
    IrFlagsKind kind = how & IR_FLAGS_KIND_MASK;
    return kind != IR_FLAGS_SUB && kind != IR_FLAGS_AND;
}

X86HostFlags x86_compute_flags(X86Asm *a, uint32_t how, X86Operand first, X86Operand second)
{
    X86Opcode wide = how & IR_FLAGS_WIDE ? X86_W : 0;
    IrFlagsKind kind = how & IR_FLAGS_KIND_MASK;
    bool against_register = first.kind == X86_REGISTER && second.kind == X86_IMMEDIATE;

    if (kind == IR_FLAGS_AND) {
        x86_test(a, wide, first, against_register && second.value == -1 ? first : second);
        return X86_FLAGS_CARRY;
    }
    if (kind == IR_FLAGS_DIFFERENCE || kind == IR_FLAGS_SUM)
        x86_alu(a, kind == IR_FLAGS_SUM ? X86_SUB : X86_ADD, wide, first, second);
    if (kind == IR_FLAGS_ADD || kind == IR_FLAGS_SUM) {
        x86_alu(a, X86_ADD, wide, first, second);
        return X86_FLAGS_CARRY;
    }
    if (against_register && second.value == 0)
        x86_test(a, wide, first, first);
    else
        x86_alu(a, X86_CMP, wide, first, second);
    return X86_FLAGS_BORROW;
}

uint16_t x86_flags_image(unsigned nzcv, X86HostFlags as)
{
    bool carry = !(nzcv & IR_FLAG_C) == (as == X86_FLAGS_BORROW);
    return ((nzcv & IR_FLAG_N ? SF : 0) | (nzcv & IR_FLAG_Z ? ZF : 0) | (carry ? CF : 0)) << 8 | (nzcv & IR_FLAG_V);
}

void x86_load_flags_image(X86Asm *a)
{
    /* This overflows if AL is 1, and SAHF leaves OF alone. */
    x86_byte(a, ADD_AL);
    x86_byte(a, INT8_MAX);
    x86_byte(a, X86_SAHF);
}

uint32_t x86_store_flag_bytes(X86Asm *a, X86HostFlags host)
{
    bool is_float = host == X86_FLAGS_FLOAT;
    const X86Condition bytes[] = { is_float ? X86_P : X86_O, host == X86_FLAGS_BORROW ? X86_AE : X86_B, X86_E, X86_S };

    for (unsigned i = 0; i < G_N_ELEMENTS(bytes); i++)
        x86_setcc(a, bytes[i], x86_state(offsetof(IrState, registers.flags.a) + i));
    return is_float ? IR_FLAGS_FLOAT : IR_FLAGS_BYTES;
}

void x86_pack_flag_bytes(X86Asm *a, X86Reg to, X86Operand bytes)
{
    x86_op_imm(a, IMUL_IMMEDIATE, to, bytes, 1 << 24 | 1 << 17 | 1 << 10 | 1 << 3, 4);
    x86_shift(a, X86_SHR, 0, to, 24);
}

void x86_spread_flag_bits(X86Asm *a, X86Reg reg)
{
    x86_alu(a, X86_AND, 0, x86_reg(reg), x86_imm(15));
    x86_op_imm(a, IMUL_IMMEDIATE, reg, x86_reg(reg), 1 | 1 << 7 | 1 << 14 | 1 << 21, 4);
    x86_alu(a, X86_AND, 0, x86_reg(reg), x86_imm(0x01010101));
}

unsigned x86_flags_from_host(uint64_t rflags, X86HostFlags host)
{
    if (host == X86_FLAGS_FLOAT)
        return ir_flags_of_float(rflags & PF, rflags & CF, rflags & ZF);
    bool carry = !(rflags & CF) == (host == X86_FLAGS_BORROW);
    return (rflags & SF ? IR_FLAG_N : 0) | (rflags & ZF ? IR_FLAG_Z : 0) | (carry ? IR_FLAG_C : 0) |
           (rflags & OF ? IR_FLAG_V : 0);
}
