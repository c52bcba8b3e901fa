#include "tcg-lite/x86/emit.h"

#include "tcg-lite/x86/features.h"

#include <assert.h>
#include <string.h>

enum {
    MOVAPS = X86_0F | 0x28,
    MOVUPS_LOAD = X86_0F | 0x10,
    MOVUPS_STORE = X86_0F | 0x11,
    PXOR = X86_66 | X86_0F | 0xef,
    PINSRB = X86_66 | X86_0F3A | 0x20,
    PINSRW = X86_66 | X86_0F | 0xc4,
    PEXTRB = X86_66 | X86_0F3A | 0x14,
    PEXTRW = X86_66 | X86_0F3A | 0x15,
    MOVD_LOAD = X86_66 | X86_0F | 0x6e,
    MOVD_STORE = X86_66 | X86_0F | 0x7e,
    CACHE_LINE = 64,
};

static bool fits_8(int64_t value)
{
    return value == (int8_t)value;
}

/* Little-endian, so the low bytes come first; the excess is overwritten by what follows. */
static uint8_t *put(uint8_t *at, int32_t value, unsigned bytes)
{
    memcpy(at, &value, sizeof value);
    return at + bytes;
}

/* Bit 3 of a register's number. X86_NO_REG has none. */
static unsigned high(unsigned reg)
{
    return reg >> 3 & 1;
}

static unsigned extension_bits(unsigned reg, X86Operand rm)
{
    return high(reg) << 2 | high(rm.index) << 1 | high(rm.reg);
}

static inline void note_site(X86Asm *a, uint8_t *at, unsigned trailing, X86SiteKind kind)
{
    if (a->sites && a->sites->next != a->sites->end)
        *a->sites->next++ = (X86Site){ at, trailing, kind };
}

static inline uint8_t *put_modrm(X86Asm *a, uint8_t *at, unsigned reg, X86Operand rm, unsigned imm_bytes)
{
    enum {
        WITH_SIB = 4,
        NO_INDEX = 4,
        NO_BASE = 5
    };
    unsigned middle = (reg & 7) << 3, base = rm.reg & 7;

    if (rm.kind == X86_REGISTER) {
        *at++ = 0xc0 | middle | base;
        return at;
    }
    if (rm.kind == X86_NEARBY) {
        *at++ = middle | NO_BASE;
        note_site(a, at, imm_bytes, rm.is_of_source ? X86_SITE_SOURCE : X86_SITE_OWN);
        return put(at, (int32_t)(rm.value - (intptr_t)(at + 4 + imm_bytes)), 4);
    }
    unsigned scaled_index = rm.scale << 6 | (rm.index == X86_NO_REG ? NO_INDEX : rm.index & 7) << 3;
    if (rm.reg == X86_NO_REG) {
        *at++ = middle | WITH_SIB;
        *at++ = scaled_index | NO_BASE;
        return put(at, (int32_t)rm.value, 4);
    }
    unsigned mod = rm.value == 0 && base != NO_BASE ? 0 : fits_8(rm.value) ? 1 : 2;
    if (rm.index != X86_NO_REG || base == WITH_SIB) {
        *at++ = mod << 6 | middle | WITH_SIB;
        *at++ = scaled_index | base;
    } else {
        *at++ = mod << 6 | middle | base;
    }
    return put(at, (int32_t)rm.value, mod * mod);
}

bool x86_is_nearby(const X86Asm *a, uint64_t constant)
{
    const uint64_t reach = INT32_MAX - 4096;
    return !a->sites && constant - (uintptr_t)a->at + reach < 2 * reach;
}

bool x86_is_source_nearby(const X86Asm *a, uint64_t address)
{
    if (!a->sites)
        return x86_is_nearby(a, address);
    const X86Source *source = &a->sites->source;
    return source->addressing == X86_RELATIVE &&
           address - source->base + X86_SOURCE_MARGIN < source->size + 2 * (uint64_t)X86_SOURCE_MARGIN;
}

void x86_op_imm(X86Asm *a, X86Opcode opcode, unsigned reg, X86Operand rm, int32_t imm, unsigned imm_bytes)
{
    static const uint8_t prefixes[] = { 0, 0x66, 0xf3, 0xf2 };
    uint8_t *at = a->at;
    unsigned rex = (opcode & X86_W ? 8 : 0) | extension_bits(reg, rm);
    unsigned prefix = opcode >> 10 & 3, map = opcode >> 8 & 3;

    if (opcode & X86_LOCK)
        *at++ = 0xf0;
    if (prefix)
        *at++ = prefixes[prefix];
    /* Without a REX prefix, byte registers 4 to 7 would be AH to BH. */
    if (rex || (opcode & X86_BYTE && (reg >= X86_RSP || (rm.kind == X86_REGISTER && rm.reg >= X86_RSP))))
        *at++ = 0x40 | rex;
    if (map)
        *at++ = 0x0f;
    if (map > 1)
        *at++ = map == 2 ? 0x38 : 0x3a;
    *at++ = opcode;
    a->at = put(put_modrm(a, at, reg, rm, imm_bytes), imm, imm_bytes);
}

void x86_op(X86Asm *a, X86Opcode opcode, unsigned reg, X86Operand rm)
{
    x86_op_imm(a, opcode, reg, rm, 0, 0);
}

static void vex(X86Asm *a, X86Opcode opcode, unsigned reg, X86Reg source, X86Operand rm, unsigned imm_bytes)
{
    uint8_t *at = a->at;
    unsigned inverted = ~extension_bits(reg, rm) & 7, map = opcode >> 8 & 3;
    unsigned last = (~source & 15) << 3 | (opcode >> 10 & 3);

    if (map == 1 && (inverted & 3) == 3 && !(opcode & X86_W)) {
        *at++ = 0xc5;
        *at++ = (inverted & 4) << 5 | last;
    } else {
        *at++ = 0xc4;
        *at++ = inverted << 5 | map;
        *at++ = (opcode & X86_W ? 0x80 : 0) | last;
    }
    *at++ = opcode;
    a->at = put_modrm(a, at, reg, rm, imm_bytes);
}

void x86_vex(X86Asm *a, X86Opcode opcode, unsigned reg, X86Reg source, X86Operand rm)
{
    vex(a, opcode, reg, source, rm, 0);
}

void x86_vex_imm(X86Asm *a, X86Opcode opcode, unsigned reg, X86Reg source, X86Operand rm, uint8_t imm)
{
    vex(a, opcode, reg, source, rm, 1);
    x86_byte(a, imm);
}

/* Gets `first` into `to` for a two-operand instruction, and returns the other source. */
static X86Operand prepare_two_operands(X86Asm *a, X86Opcode opcode, X86Reg to, X86Reg first, X86Operand second)
{
    if (to != first && x86_is_reg(second, to)) {
        if (opcode & X86_COMMUTES)
            return x86_reg(first);
        x86_move(a, X86_XMM15, second);
        second = x86_reg(X86_XMM15);
    }
    x86_move(a, to, x86_reg(first));
    return second;
}

void x86_sse(X86Asm *a, X86Opcode opcode, X86Reg to, X86Reg first, X86Operand second)
{
    if (x86_has(a->host, X86_AVX2))
        x86_vex(a, opcode, to, first, second);
    else
        x86_op(a, opcode, to, prepare_two_operands(a, opcode, to, first, second));
}

void x86_sse_imm(X86Asm *a, X86Opcode opcode, X86Reg to, X86Reg first, X86Operand second, uint8_t imm)
{
    if (x86_has(a->host, X86_AVX2))
        x86_vex_imm(a, opcode, to, first, second, imm);
    else
        x86_op_imm(a, opcode, to, prepare_two_operands(a, opcode, to, first, second), imm, 1);
}

void x86_sse2(X86Asm *a, X86Opcode opcode, X86Reg reg, X86Operand rm)
{
    if (x86_has(a->host, X86_AVX2))
        x86_vex(a, opcode, reg, X86_NO_REG, rm);
    else
        x86_op(a, opcode, reg, rm);
}

void x86_sse2_imm(X86Asm *a, X86Opcode opcode, X86Reg reg, X86Operand rm, uint8_t imm)
{
    if (x86_has(a->host, X86_AVX2))
        x86_vex_imm(a, opcode, reg, X86_NO_REG, rm, imm);
    else
        x86_op_imm(a, opcode, reg, rm, imm, 1);
}

void x86_sse_shift(X86Asm *a, X86Opcode opcode, unsigned extension, X86Reg to, X86Reg from, uint8_t count)
{
    if (x86_has(a->host, X86_AVX2)) {
        x86_vex_imm(a, opcode, extension, to, x86_reg(from), count);
    } else {
        x86_move(a, to, x86_reg(from));
        x86_op_imm(a, opcode, extension, x86_reg(to), count, 1);
    }
}

void x86_op_in_register(X86Asm *a, X86Opcode opcode, X86Reg reg)
{
    if (opcode & X86_W || high(reg))
        x86_byte(a, (opcode & X86_W ? X86_REX_W : 0x40) | high(reg));
    if (opcode & X86_0F)
        x86_byte(a, 0x0f);
    x86_byte(a, opcode | (reg & 7));
}

static void move_wide(X86Asm *a, X86Reg to, uint64_t value)
{
    x86_op_in_register(a, X86_W | 0xb8, to);
    a->at = mempcpy(a->at, &value, sizeof value);
}

static void move_immediate(X86Asm *a, X86Reg to, int64_t value)
{
    if (value == (uint32_t)value) {
        x86_op_in_register(a, 0xb8, to);
        a->at = put(a->at, (int32_t)value, 4);
    } else if (x86_fits_32(value)) {
        x86_op_imm(a, X86_W | 0xc7, 0, x86_reg(to), (int32_t)value, 4);
    } else if (x86_is_nearby(a, value)) {
        x86_lea(a, X86_W, to, x86_nearby((void *)value));
    } else {
        move_wide(a, to, value);
    }
}

void x86_move_source_address(X86Asm *a, X86Reg to, uint64_t address)
{
    if (x86_is_source_fixed(a)) {
        move_immediate(a, to, (int64_t)address);
    } else if (x86_is_source_nearby(a, address)) {
        x86_lea(a, X86_W, to, x86_nearby_source(address));
    } else {
        move_wide(a, to, address);
        note_site(a, a->at - sizeof address, 0, X86_SITE_SOURCE_ABSOLUTE);
    }
}

void x86_move(X86Asm *a, X86Reg to, X86Operand from)
{
    if (x86_is_reg(from, to))
        return;
    if (x86_is_xmm(to))
        x86_sse2(a, MOVAPS, to, from);
    else if (from.kind == X86_IMMEDIATE)
        move_immediate(a, to, from.value);
    else
        x86_op(a, X86_W | 0x8b, to, from);
}

void x86_store(X86Asm *a, X86Operand to, X86Operand from)
{
    x86_store_sized(a, to, from, from.kind == X86_REGISTER && x86_is_xmm(from.reg) ? 4 : 3);
}

static void load_vector(X86Asm *a, X86Reg to, X86Operand from, unsigned size)
{
    if (size == 4) {
        x86_sse2(a, MOVUPS_LOAD, to, from);
    } else if (size >= 2) {
        x86_sse2(a, MOVD_LOAD | (size == 3 ? X86_W : 0), to, from);
    } else {
        x86_sse(a, PXOR, to, to, x86_reg(to));
        x86_sse_imm(a, size ? PINSRW : PINSRB, to, to, from, 0);
    }
}

void x86_load_sized(X86Asm *a, X86Reg to, X86Operand from, unsigned size)
{
    static const X86Opcode opcodes[] = { X86_BYTE | X86_0F | 0xb6, X86_0F | 0xb7, 0x8b, X86_W | 0x8b };
    if (x86_is_xmm(to))
        load_vector(a, to, from, size);
    else
        x86_op(a, opcodes[size], to, from);
}

void x86_load_signed(X86Asm *a, X86Opcode wide, X86Reg to, X86Operand from, unsigned size)
{
    static const X86Opcode opcodes[] = { X86_BYTE | X86_0F | 0xbe, X86_0F | 0xbf, 0x63, 0x8b };
    x86_op(a, wide | opcodes[size], to, from);
}

X86Opcode x86_sized(X86Opcode opcode, unsigned size)
{
    return size == 0 ? (opcode - 1) | X86_BYTE : size == 1 ? opcode | X86_66 : size == 2 ? opcode : opcode | X86_W;
}

void x86_store_sized(X86Asm *a, X86Operand to, X86Operand from, unsigned size)
{
    if (from.kind == X86_IMMEDIATE)
        x86_op_imm(a, x86_sized(0xc7, size), 0, to, (int32_t)from.value, size < 2 ? size + 1 : 4);
    else if (!x86_is_xmm(from.reg))
        x86_op(a, x86_sized(0x89, size), from.reg, to);
    else if (size == 4)
        x86_sse2(a, MOVUPS_STORE, from.reg, to);
    else if (size >= 2)
        x86_sse2(a, MOVD_STORE | (size == 3 ? X86_W : 0), from.reg, to);
    else
        x86_sse2_imm(a, size ? PEXTRW : PEXTRB, from.reg, to, 0);
}

void x86_alu(X86Asm *a, X86Alu alu, X86Opcode wide, X86Operand to, X86Operand from)
{
    if (from.kind == X86_IMMEDIATE) {
        int32_t imm = (int32_t)from.value;
        x86_op_imm(a, wide | (fits_8(imm) ? 0x83 : 0x81), alu, to, imm, fits_8(imm) ? 1 : 4);
    } else if (to.kind == X86_REGISTER) {
        x86_op(a, wide | alu << 3 | 3, to.reg, from);
    } else {
        x86_op(a, wide | alu << 3 | 1, from.reg, to);
    }
}

void x86_test(X86Asm *a, X86Opcode wide, X86Operand first, X86Operand second)
{
    if (second.kind == X86_REGISTER)
        x86_op(a, wide | 0x85, second.reg, first);
    else if (second.kind != X86_IMMEDIATE)
        x86_op(a, wide | 0x85, first.reg, second);
    else if ((uint64_t)second.value <= INT8_MAX) /* The sign flag is clear at any width. */
        x86_op_imm(a, X86_BYTE | 0xf6, 0, first, (int32_t)second.value, 1);
    else
        x86_op_imm(a, wide | 0xf7, 0, first, (int32_t)second.value, 4);
}

void x86_shift(X86Asm *a, X86Shift shift, X86Opcode wide, X86Reg reg, unsigned count)
{
    x86_op_imm(a, wide | 0xc1, shift, x86_reg(reg), (int32_t)count, 1);
}

void x86_lea(X86Asm *a, X86Opcode wide, X86Reg to, X86Operand address)
{
    x86_op(a, wide | 0x8d, to, address);
}

void x86_setcc(X86Asm *a, X86Condition condition, X86Operand to)
{
    x86_op(a, X86_BYTE | X86_0F | 0x90 | condition, 0, to);
}

void x86_cmov(X86Asm *a, X86Condition condition, X86Opcode wide, X86Reg to, X86Operand from)
{
    x86_op(a, wide | X86_0F | 0x40 | condition, to, from);
}

void x86_push(X86Asm *a, X86Reg reg)
{
    x86_op_in_register(a, 0x50, reg);
}

void x86_pop(X86Asm *a, X86Reg reg)
{
    x86_op_in_register(a, 0x58, reg);
}

void x86_patch(uint8_t *displacement, const uint8_t *target)
{
    /* One store, although it need not be aligned. */
    typedef volatile int32_t Displacement __attribute__((aligned(1), may_alias));
    *(Displacement *)displacement = (int32_t)(target - (displacement + 4));
}

const uint8_t *x86_destination(const uint8_t *displacement)
{
    int32_t distance;
    memcpy(&distance, displacement, sizeof distance);
    return displacement + sizeof distance + distance;
}

static uint8_t *put_displacement(X86Asm *a, const uint8_t *target)
{
    uint8_t *displacement = a->at;
    x86_patch(displacement, target);
    note_site(a, displacement, 0, X86_SITE_OWN);
    a->at += 4;
    return displacement;
}

uint8_t *x86_jump_far(X86Asm *a, X86Condition condition, const uint8_t *target)
{
    if (condition != X86_ALWAYS)
        x86_byte(a, 0x0f);
    x86_byte(a, condition == X86_ALWAYS ? 0xe9 : 0x80 | condition);
    return put_displacement(a, target);
}

uint8_t *x86_call(X86Asm *a, const uint8_t *target)
{
    x86_byte(a, 0xe8);
    return put_displacement(a, target);
}

uint8_t *x86_skip(X86Asm *a, X86Condition condition)
{
    x86_byte(a, condition == X86_ALWAYS ? 0xeb : 0x70 | condition);
    return a->at++;
}

void x86_land(X86Asm *a, uint8_t *skip)
{
    assert(fits_8(a->at - (skip + 1)));
    *skip = a->at - (skip + 1);
}

void x86_jump(X86Asm *a, X86Condition condition, const uint8_t *target)
{
    int64_t distance = target - (a->at + 2);
    if (fits_8(distance))
        *x86_skip(a, condition) = distance;
    else
        x86_jump_far(a, condition, target);
}

void x86_jump_to(X86Asm *a, X86Operand target)
{
    x86_op(a, 0xff, 4, target);
}

void x86_call_to(X86Asm *a, X86Operand target)
{
    x86_op(a, 0xff, 2, target);
}

static void pad(X86Asm *a, unsigned bytes)
{
    static const uint8_t nops[][8] = {
        { 0x90 },
        { 0x66, 0x90 },
        { 0x0f, 0x1f, 0x00 },
        { 0x0f, 0x1f, 0x40 },
        { 0x0f, 0x1f, 0x44 },
        { 0x66, 0x0f, 0x1f, 0x44 },
        { 0x0f, 0x1f, 0x80 },
        { 0x0f, 0x1f, 0x84 },
    };
    while (bytes) {
        unsigned length = bytes < sizeof nops[0] ? bytes : sizeof nops[0];
        memcpy(a->at, nops[length - 1], sizeof nops[0]);
        a->at += length;
        bytes -= length;
    }
}

void x86_align_patch(X86Asm *a, unsigned opcode_bytes)
{
    unsigned left = -((uintptr_t)a->at + opcode_bytes) % CACHE_LINE;
    if (left < 4)
        pad(a, left);
}

void x86_align(X86Asm *a, unsigned boundary)
{
    pad(a, -(uintptr_t)a->at & (boundary - 1));
}
