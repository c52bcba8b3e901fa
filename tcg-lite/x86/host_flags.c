#include "tcg-lite/x86/host_flags.h"

#include "tcg-lite/flags.h"

enum {
    OF_SHIFT = 11,
    IMAGE_BITS = IR_IMAGE_N | IR_IMAGE_Z | IR_IMAGE_C | IR_IMAGE_V,
    LAHF = 0x9f,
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

uint32_t x86_image_kind(X86HostFlags host)
{
    return host == X86_FLAGS_CARRY ? IR_FLAGS_IMAGE : host == X86_FLAGS_BORROW ? IR_FLAGS_BORROW : IR_FLAGS_FLOAT;
}

uint16_t x86_flags_image(unsigned flag_bits, X86HostFlags as)
{
    return ir_flags_from_value(flag_bits).a ^ (as == X86_FLAGS_BORROW ? IR_IMAGE_C : 0);
}

void x86_make_flags_image(X86Asm *a)
{
    x86_byte(a, LAHF);
    x86_setcc(a, X86_O, x86_reg(X86_RAX));
}

void x86_load_flags_image(X86Asm *a)
{
    /* This overflows if AL is 1, and SAHF leaves OF alone. */
    x86_byte(a, ADD_AL);
    x86_byte(a, INT8_MAX);
    x86_byte(a, X86_SAHF);
}

/* In both, each bit lands where it should by one term of the product, and the other terms miss. */
void x86_pack_flags_image(X86Asm *a, X86Reg reg)
{
    x86_alu(a, X86_AND, 0, x86_reg(reg), x86_imm(IMAGE_BITS));
    x86_op_imm(a, IMUL_IMMEDIATE, reg, x86_reg(reg), 1 << 28 | 1 << 21 | 1 << 16, 4);
    x86_shift(a, X86_SHR, 0, reg, 28);
}

void x86_spread_flag_bits(X86Asm *a, X86Reg reg)
{
    x86_alu(a, X86_AND, 0, x86_reg(reg), x86_imm(15));
    x86_op_imm(a, IMUL_IMMEDIATE, reg, x86_reg(reg), 1 << 12 | 1 << 7 | 1, 4);
    x86_alu(a, X86_AND, 0, x86_reg(reg), x86_imm(IMAGE_BITS));
}

IrFlags x86_flags_from_host(uint64_t rflags, X86HostFlags host)
{
    return (IrFlags){ .a = (rflags & 0xff) << 8 | (rflags >> OF_SHIFT & 1), .how = x86_image_kind(host) };
}
