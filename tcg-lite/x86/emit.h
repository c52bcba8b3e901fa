/* Encodes x86-64 instructions. Whoever calls these has made sure that there is room. */
#pragma once

#include "tcg-lite/ir.h"

#include <stdbool.h>
#include <stdint.h>

typedef enum X86Reg {
    X86_RAX,
    X86_RCX,
    X86_RDX,
    X86_RBX,
    X86_RSP,
    X86_RBP,
    X86_RSI,
    X86_RDI,
    X86_R8,
    X86_R9,
    X86_R10,
    X86_R11,
    X86_R12,
    X86_R13,
    X86_R14,
    X86_R15,
    X86_XMM0,
    X86_XMM15 = X86_XMM0 + 15, /* Without AVX, x86_sse() overwrites it. */
    X86_REG_COUNT,
    X86_NO_REG = X86_REG_COUNT,
} X86Reg;

/* In the order of their encodings. Flipping the low bit negates one. */
typedef enum X86Condition {
    X86_O,
    X86_NO,
    X86_B,
    X86_AE,
    X86_E,
    X86_NE,
    X86_BE,
    X86_A,
    X86_S,
    X86_NS,
    X86_P,
    X86_NP,
    X86_L,
    X86_GE,
    X86_LE,
    X86_G,
    X86_ALWAYS,
} X86Condition;

/* An opcode is its last byte together with these: pshufb is X86_66 | X86_0F38 | 0x00. */
typedef uint32_t X86Opcode;
enum {
    X86_0F = 1 << 8,
    X86_0F38 = 2 << 8,
    X86_0F3A = 3 << 8,
    X86_66 = 1 << 10,
    X86_F3 = 2 << 10,
    X86_F2 = 3 << 10,
    X86_W = 1 << 12,
    X86_BYTE = 1 << 13, /* A register operand is a byte. */
    X86_LOCK = 1 << 14,
    X86_COMMUTES = 1 << 15, /* Lets x86_sse() swap the sources. */
};

/* The arithmetic group, as numbered in its encodings. */
typedef enum X86Alu {
    X86_ADD,
    X86_OR,
    X86_ADC,
    X86_SBB,
    X86_AND,
    X86_SUB,
    X86_XOR,
    X86_CMP,
} X86Alu;

typedef enum X86Shift {
    X86_ROR = 1,
    X86_SHL = 4,
    X86_SHR = 5,
    X86_SAR = 7,
} X86Shift;

/* Instructions with no operand. */
enum {
    X86_REX_W = 0x48, /* A prefix, which makes X86_CDQ wide. */
    X86_CDQ = 0x99,
    X86_SAHF = 0x9e,
    X86_RET = 0xc3,
    X86_INT3 = 0xcc,
    X86_CMC = 0xf5,
};

typedef enum X86OperandKind {
    X86_REGISTER,
    X86_MEMORY,
    X86_NEARBY, /* Memory at the address `value`, which is within reach of RIP. */
    X86_IMMEDIATE,
} X86OperandKind;

typedef struct X86Operand {
    uint8_t kind;
    uint8_t reg; /* The register, or the base. */
    uint8_t index;
    uint8_t scale;
    /* X86_NEARBY: `value` is an address of the source. With padding here, each copy of an operand would stall. */
    uint32_t is_of_source;
    int64_t value; /* The displacement, the address or the immediate. */
} X86Operand;

/* How code that can be moved names the addresses of its source. */
typedef enum X86Addressing {
    X86_FIXED,    /* As constants: the source stays where it is. */
    X86_RELATIVE, /* By their distance from RIP, if they lie within X86_SOURCE_MARGIN of the source. */
    X86_ABSOLUTE, /* As immediates of 64 bits. */
} X86Addressing;

enum {
    X86_SOURCE_MARGIN = 132 << 20, /* No direct branch goes further. */
};

/* Where the source of movable code lies. */
typedef struct X86Source {
    uint64_t base;
    uint32_t size;
    X86Addressing addressing;
} X86Source;

typedef enum X86SiteKind {
    X86_SITE_OWN,             /* A displacement, to something in the code's own memory. */
    X86_SITE_SOURCE,          /* One to an address of the source. */
    X86_SITE_SOURCE_ABSOLUTE, /* Such an address, in 64 bits. */
} X86SiteKind;

/* Bytes of code that depend on where it, or something that it names, lies. */
typedef struct X86Site {
    uint8_t *at;
    uint32_t trailing; /* The instruction ends this many bytes after the site. */
    X86SiteKind kind;
} X86Site;

/* The sites of code that is to be movable. If `next` reaches `end`, some may be missing. */
typedef struct X86Sites {
    X86Source source;
    X86Site *next, *end;
} X86Sites;

typedef struct X86Asm {
    uint8_t *at;
    IrHostFeatures host; /* What the emitted code may use. */
    X86Sites *sites;     /* NULL unless the code is to be movable. */
} X86Asm;

static inline X86Operand x86_reg(X86Reg reg)
{
    return (X86Operand){ X86_REGISTER, reg, X86_NO_REG, .value = 0 };
}

static inline X86Operand x86_indexed(X86Reg base, X86Reg index, unsigned scale, int32_t offset)
{
    return (X86Operand){ X86_MEMORY, base, index, scale, .value = offset };
}

static inline X86Operand x86_mem(X86Reg base, int32_t offset)
{
    return x86_indexed(base, X86_NO_REG, 0, offset);
}

static inline X86Operand x86_nearby(const void *address)
{
    return (X86Operand){ X86_NEARBY, X86_NO_REG, X86_NO_REG, .value = (intptr_t)address };
}

static inline X86Operand x86_nearby_source(uint64_t address)
{
    return (X86Operand){ X86_NEARBY, X86_NO_REG, X86_NO_REG, .is_of_source = true, .value = (int64_t)address };
}

static inline X86Operand x86_imm(int64_t value)
{
    return (X86Operand){ X86_IMMEDIATE, X86_NO_REG, X86_NO_REG, .value = value };
}

static inline bool x86_is_reg(X86Operand operand, X86Reg reg)
{
    return operand.kind == X86_REGISTER && operand.reg == reg;
}

static inline bool x86_is_memory(X86Operand operand)
{
    return operand.kind == X86_MEMORY || operand.kind == X86_NEARBY;
}

static inline bool x86_is_xmm(X86Reg reg)
{
    return reg >= X86_XMM0;
}

static inline bool x86_fits_32(int64_t value)
{
    return value == (int32_t)value;
}

static inline void x86_byte(X86Asm *a, uint8_t byte)
{
    *a->at++ = byte;
}

/* Whether the next few instructions may name a constant, or an address of the source, by its distance from RIP. */
bool x86_is_nearby(const X86Asm *a, uint64_t constant);
bool x86_is_source_nearby(const X86Asm *a, uint64_t address);
/* Whether the code may hold an address of the source as an ordinary constant. */
static inline bool x86_is_source_fixed(const X86Asm *a)
{
    return !a->sites || a->sites->source.addressing == X86_FIXED;
}

/* Any instruction with a ModRM byte. `reg` may be an opcode extension. */
void x86_op(X86Asm *a, X86Opcode opcode, unsigned reg, X86Operand rm);
void x86_op_imm(X86Asm *a, X86Opcode opcode, unsigned reg, X86Operand rm, int32_t imm, unsigned imm_bytes);
/* One that has its register in the opcode's low bits. */
void x86_op_in_register(X86Asm *a, X86Opcode opcode, X86Reg reg);
/* With a ModRM byte and a VEX prefix, 128 bits wide. `source` is X86_NO_REG where the instruction has none. */
void x86_vex(X86Asm *a, X86Opcode opcode, unsigned reg, X86Reg source, X86Operand rm);
void x86_vex_imm(X86Asm *a, X86Opcode opcode, unsigned reg, X86Reg source, X86Operand rm, uint8_t imm);

/*
 * Vector instructions, as VEX where the host has it and otherwise as SSE, so memory must be aligned.
 * to = first OP second, for any choice of registers.
 */
void x86_sse(X86Asm *a, X86Opcode opcode, X86Reg to, X86Reg first, X86Operand second);
void x86_sse_imm(X86Asm *a, X86Opcode opcode, X86Reg to, X86Reg first, X86Operand second, uint8_t imm);
/* Those whose VEX form has just two operands, such as pshufd, movq and ptest. */
void x86_sse2(X86Asm *a, X86Opcode opcode, X86Reg reg, X86Operand rm);
void x86_sse2_imm(X86Asm *a, X86Opcode opcode, X86Reg reg, X86Operand rm, uint8_t imm);
/* Shifts by an immediate, which have an opcode extension. */
void x86_sse_shift(X86Asm *a, X86Opcode opcode, unsigned extension, X86Reg to, X86Reg from, uint8_t count);

/*
 * Whole registers of either class; the flags are left alone. A move of a register to itself emits nothing.
 * An immediate that is stored must fit in 32 bits, signed.
 */
void x86_move(X86Asm *a, X86Reg to, X86Operand from);
void x86_move_source_address(X86Asm *a, X86Reg to, uint64_t address);
void x86_store(X86Asm *a, X86Operand to, X86Operand from);
/* 1 << size bytes of memory, or of an integer register. The rest of `to` is zero, or the sign up to `wide`. */
void x86_load_sized(X86Asm *a, X86Reg to, X86Operand from, unsigned size);
void x86_load_signed(X86Asm *a, X86Opcode wide, X86Reg to, X86Operand from, unsigned size);
void x86_store_sized(X86Asm *a, X86Operand to, X86Operand from, unsigned size);
/* Adapts an opcode for 32 bits, whose byte form is one less, to 1 << size bytes. */
X86Opcode x86_sized(X86Opcode opcode, unsigned size);

/* `wide` is X86_W or 0. One of the two operands must be a register, unless `from` is an immediate. */
void x86_alu(X86Asm *a, X86Alu alu, X86Opcode wide, X86Operand to, X86Operand from);
void x86_test(X86Asm *a, X86Opcode wide, X86Operand first, X86Operand second);
void x86_shift(X86Asm *a, X86Shift shift, X86Opcode wide, X86Reg reg, unsigned count);
void x86_lea(X86Asm *a, X86Opcode wide, X86Reg to, X86Operand address);
void x86_setcc(X86Asm *a, X86Condition condition, X86Operand to);
void x86_cmov(X86Asm *a, X86Condition condition, X86Opcode wide, X86Reg to, X86Operand from);
void x86_push(X86Asm *a, X86Reg reg);
void x86_pop(X86Asm *a, X86Reg reg);

/* To a known place, in the shortest form. */
void x86_jump(X86Asm *a, X86Condition condition, const uint8_t *target);
void x86_jump_to(X86Asm *a, X86Operand target);
void x86_call_to(X86Asm *a, X86Operand target);
/* These have a 32-bit displacement, and return its address for x86_patch(). */
uint8_t *x86_jump_far(X86Asm *a, X86Condition condition, const uint8_t *target);
uint8_t *x86_call(X86Asm *a, const uint8_t *target);
void x86_patch(uint8_t *displacement, const uint8_t *target);
const uint8_t *x86_destination(const uint8_t *displacement);
/* Pads so that a displacement, `opcode_bytes` from here, can be patched while other threads run it. */
void x86_align_patch(X86Asm *a, unsigned opcode_bytes);
/* A jump over at most 127 bytes, which x86_land() ends. */
uint8_t *x86_skip(X86Asm *a, X86Condition condition);
void x86_land(X86Asm *a, uint8_t *skip);
void x86_align(X86Asm *a, unsigned boundary);
