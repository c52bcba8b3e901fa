/* Lowers the operations of ops_vector.def. The table also tells the builder which of them this host has. */
#include "tcg-lite/vector.h"
#include "tcg-lite/x86/lower.h"

/* The two opcode maps of most integer vector instructions, and that of those with an immediate. */
#define P0F(byte) (X86_66 | X86_0F | (byte))
#define P38(byte) (X86_66 | X86_0F38 | (byte))
#define P3A(byte) (X86_66 | X86_0F3A | (byte))

enum {
    PAND = P0F(0xdb),
    PSHUFB = P38(0x00),
    PSHUFD = P0F(0x70),
    PMOVZXBW = P38(0x30), /* Then BD, BQ, WD, WQ and DQ. */
    MOVQ = X86_F3 | X86_0F | 0x7e,
    BLENDPS = P3A(0x0c),
    INSERTPS = P3A(0x21),
    VPBROADCASTB = P38(0x78), /* Then W. */
    VPBLENDVB = P3A(0x4c),
    SHIFT_64 = P0F(0x73),
    OPERAND_SIZE_PREFIX = 0x66,
};

/* The opcode extensions of shifts by an immediate. */
enum {
    SHIFT_RIGHT = 2,
    SHIFT_RIGHT_BYTES = 3,
    SHIFT_RIGHT_SIGNED = 4,
    SHIFT_LEFT = 6,
    SHIFT_LEFT_BYTES = 7,
};

typedef enum Form {
    FORM_BINARY,
    FORM_REVERSED, /* The host takes b first. */
    FORM_UNARY,
    FORM_WITH_IMM,
    FORM_SHIFT,
    FORM_LEGACY,
    FORM_OWN, /* It has a case in lower_own(). */
} Form;

typedef struct Lowering {
    uint8_t form;
    uint8_t needs;       /* A mask of X86Feature. */
    uint16_t opcodes[4]; /* By lane size; 0 where the host has none. */
} Lowering;

#define ANY_LANE(opcode) opcode, opcode, opcode, opcode
#define NEEDS(feature) (1U << X86_##feature)

/* clang-format off */
static const Lowering lowerings[IR_OP_COUNT] = {
    /*                           form           needs            8          16         32         64 */
    [IR_OP_vand]             = { FORM_BINARY,   0,             { ANY_LANE(PAND) } },
    [IR_OP_vor]              = { FORM_BINARY,   0,             { ANY_LANE(P0F(0xeb)) } },
    [IR_OP_vxor]             = { FORM_BINARY,   0,             { ANY_LANE(P0F(0xef)) } },
    [IR_OP_vandn]            = { FORM_REVERSED, 0,             { ANY_LANE(P0F(0xdf)) } },
    [IR_OP_vadd]             = { FORM_BINARY,   0,             { P0F(0xfc), P0F(0xfd), P0F(0xfe), P0F(0xd4) } },
    [IR_OP_vsub]             = { FORM_BINARY,   0,             { P0F(0xf8), P0F(0xf9), P0F(0xfa), P0F(0xfb) } },
    [IR_OP_vadd_ssat]        = { FORM_BINARY,   0,             { P0F(0xec), P0F(0xed) } },
    [IR_OP_vadd_usat]        = { FORM_BINARY,   0,             { P0F(0xdc), P0F(0xdd) } },
    [IR_OP_vsub_ssat]        = { FORM_BINARY,   0,             { P0F(0xe8), P0F(0xe9) } },
    [IR_OP_vsub_usat]        = { FORM_BINARY,   0,             { P0F(0xd8), P0F(0xd9) } },
    [IR_OP_vsmin]            = { FORM_BINARY,   0,             { P38(0x38), P0F(0xea), P38(0x39) } },
    [IR_OP_vsmax]            = { FORM_BINARY,   0,             { P38(0x3c), P0F(0xee), P38(0x3d) } },
    [IR_OP_vumin]            = { FORM_BINARY,   0,             { P0F(0xda), P38(0x3a), P38(0x3b) } },
    [IR_OP_vumax]            = { FORM_BINARY,   0,             { P0F(0xde), P38(0x3e), P38(0x3f) } },
    [IR_OP_vaverage]         = { FORM_BINARY,   0,             { P0F(0xe0), P0F(0xe3) } },
    [IR_OP_vabs]             = { FORM_UNARY,    0,             { P38(0x1c), P38(0x1d), P38(0x1e) } },
    [IR_OP_veq]              = { FORM_BINARY,   0,             { P0F(0x74), P0F(0x75), P0F(0x76), P38(0x29) } },
    [IR_OP_vgt]              = { FORM_BINARY,   0,             { P0F(0x64), P0F(0x65), P0F(0x66), P38(0x37) } },
    [IR_OP_vmul]             = { FORM_BINARY,   0,             { 0,         P0F(0xd5), P38(0x40) } },
    [IR_OP_vsmulh]           = { FORM_BINARY,   0,             { 0,         P0F(0xe5) } },
    [IR_OP_vumulh]           = { FORM_BINARY,   0,             { 0,         P0F(0xe4) } },
    [IR_OP_vmul_fraction]    = { FORM_BINARY,   0,             { 0,         P38(0x0b) } },
    [IR_OP_vsmul_even]       = { FORM_BINARY,   0,             { 0,         0,         P38(0x28) } },
    [IR_OP_vumul_even]       = { FORM_BINARY,   0,             { 0,         0,         P0F(0xf4) } },
    [IR_OP_vdot]             = { FORM_BINARY,   0,             { 0,         P0F(0xf5) } },
    [IR_OP_vdot_mixed]       = { FORM_BINARY,   0,             { P38(0x04) } },
    [IR_OP_vdistance]        = { FORM_BINARY,   0,             { P0F(0xf6) } },
    [IR_OP_vshl]             = { FORM_SHIFT,    0,             { 0,         P0F(0x71), P0F(0x72), SHIFT_64 } },
    [IR_OP_vshr]             = { FORM_SHIFT,    0,             { 0,         P0F(0x71), P0F(0x72), SHIFT_64 } },
    [IR_OP_vsar]             = { FORM_SHIFT,    0,             { 0,         P0F(0x71), P0F(0x72) } },
    [IR_OP_vshl_each]        = { FORM_BINARY,   NEEDS(AVX2),   { 0,         0,         P38(0x47), P38(0x47) | X86_W } },
    [IR_OP_vshr_each]        = { FORM_BINARY,   NEEDS(AVX2),   { 0,         0,         P38(0x45), P38(0x45) | X86_W } },
    [IR_OP_vsar_each]        = { FORM_BINARY,   NEEDS(AVX2),   { 0,         0,         P38(0x46) } },
    [IR_OP_vlow]             = { FORM_OWN,      0,             { PAND,      PAND,      PAND,      MOVQ } },
    [IR_OP_vshuffle]         = { FORM_OWN,      0,             { ANY_LANE(PSHUFB) } },
    [IR_OP_vsext]            = { FORM_UNARY,    0,             { P38(0x20), P38(0x23), P38(0x25) } },
    [IR_OP_vzip_low]         = { FORM_BINARY,   0,             { P0F(0x60), P0F(0x61), P0F(0x62), P0F(0x6c) } },
    [IR_OP_vzip_high]        = { FORM_BINARY,   0,             { P0F(0x68), P0F(0x69), P0F(0x6a), P0F(0x6d) } },
    [IR_OP_vpack_ssat]       = { FORM_BINARY,   0,             { P0F(0x63), P0F(0x6b) } },
    [IR_OP_vpack_usat]       = { FORM_BINARY,   0,             { P0F(0x67), P38(0x2b) } },
    [IR_OP_vwindow]          = { FORM_OWN,      0,             { ANY_LANE(P3A(0x0f)) } },
    [IR_OP_vblend]           = { FORM_WITH_IMM, 0,             { 0,         P3A(0x0e), BLENDPS,   P3A(0x0d) } },
    [IR_OP_vchoose]          = { FORM_OWN,      0,             { ANY_LANE(P38(0x10)) } },
    [IR_OP_vpick]            = { FORM_WITH_IMM, 0,             { ANY_LANE(X86_0F | 0xc6) } },
    [IR_OP_vcopy_lane]       = { FORM_OWN,      0,             { 0,         0,         INSERTPS } },
    [IR_OP_vinsert]          = { FORM_WITH_IMM, 0,             { P3A(0x20), P0F(0xc4), P3A(0x22), P3A(0x22) | X86_W } },
    [IR_OP_vextract]         = { FORM_OWN,      0,             { P3A(0x14), P3A(0x15), P3A(0x16), P3A(0x16) | X86_W } },
    [IR_OP_vbyte_signs]      = { FORM_OWN,      0,             { ANY_LANE(P0F(0xd7)) } },
    [IR_OP_vclmul]           = { FORM_WITH_IMM, NEEDS(PCLMUL), { ANY_LANE(P3A(0x44)) } },
    [IR_OP_crc32c]           = { FORM_OWN,      0,             { ANY_LANE(X86_F2 | X86_0F38 | 0xf1) } },
    [IR_OP_aes_encrypt]      = { FORM_BINARY,   NEEDS(AES),    { ANY_LANE(P38(0xdc)) } },
    [IR_OP_aes_encrypt_last] = { FORM_BINARY,   NEEDS(AES),    { ANY_LANE(P38(0xdd)) } },
    [IR_OP_aes_decrypt]      = { FORM_BINARY,   NEEDS(AES),    { ANY_LANE(P38(0xde)) } },
    [IR_OP_aes_decrypt_last] = { FORM_BINARY,   NEEDS(AES),    { ANY_LANE(P38(0xdf)) } },
    [IR_OP_aes_unmix]        = { FORM_UNARY,    NEEDS(AES),    { ANY_LANE(P38(0xdb)) } },
    [IR_OP_sha1_rounds]      = { FORM_LEGACY,   NEEDS(SHA),    { ANY_LANE(X86_0F3A | 0xcc) } },
    [IR_OP_sha256_rounds]    = { FORM_LEGACY,   NEEDS(SHA),    { ANY_LANE(X86_0F38 | 0xcb) } },
    [IR_OP_sha256_sigma0]    = { FORM_LEGACY,   NEEDS(SHA),    { ANY_LANE(X86_0F38 | 0xcc) } },
    [IR_OP_sha256_sigma1]    = { FORM_LEGACY,   NEEDS(SHA),    { ANY_LANE(X86_0F38 | 0xcd) } },
};
/* clang-format on */

bool ir_host_has_vector_op(const IrRegion *ir, IrOp op, IrSize lane)
{
    return lowerings[op].opcodes[lane] != 0 && (lowerings[op].needs & ~ir->host) == 0;
}

static void lower_binary(X86Lowering *l, X86Opcode opcode, IrValue a, IrValue b)
{
    /* Only the second source may be memory. */
    if (opcode & X86_COMMUTES && x86_is_memory(x86_use_any(l, a)) && !x86_is_memory(x86_use_any(l, b))) {
        IrValue in_memory = a;
        a = b;
        b = in_memory;
    }
    X86Reg first = x86_use(l, a);
    X86Operand second = x86_use_any(l, b);
    x86_sse(x86_asm(l), opcode, x86_define(l), first, second);
}

static void lower_with_imm(X86Lowering *l, X86Opcode opcode, IrValue a, IrValue b, unsigned imm)
{
    X86Reg first = x86_use(l, a);
    X86Operand second = ir_is_vector(x86_region(l), b) ? x86_use_any(l, b) : x86_reg(x86_use(l, b));

    x86_sse_imm(x86_asm(l), opcode, x86_define(l), first, second, imm);
}

static void lower_unary(X86Lowering *l, X86Opcode opcode, IrValue a)
{
    X86Operand from = x86_use_any(l, a);

    x86_sse2(x86_asm(l), opcode, x86_define(l), from);
}

static void lower_unary_with_imm(X86Lowering *l, X86Opcode opcode, IrValue a, unsigned imm)
{
    X86Operand from = x86_use_any(l, a);

    x86_sse2_imm(x86_asm(l), opcode, x86_define(l), from, imm);
}

static void lower_shift(X86Lowering *l, X86Opcode opcode, unsigned extension, IrValue a, unsigned count)
{
    X86Reg from = x86_use(l, a);

    x86_sse_shift(x86_asm(l), opcode, extension, x86_define(l), from, count);
}

static void lower_mask(X86Lowering *l, IrValue a, IrVector mask)
{
    X86Reg from = x86_use(l, a);

    x86_sse(x86_asm(l), PAND, x86_define(l), from, x86_constant(l, mask));
}

/* Whether the pattern reorders 32-bit lanes, and if so the immediate that does that. */
static bool permutes_32(const IrVector *pattern, unsigned *order)
{
    *order = 0;
    for (unsigned i = 0; i < 4; i++) {
        unsigned from = pattern->u32[i] / 4 % 4;
        if (pattern->u32[i] != 0x03020100 + from * 0x04040404)
            return false;
        *order |= from << 2 * i;
    }
    return true;
}

/* Whether it moves all bytes down by `distance`, or up if that is negative. */
static bool shifts_bytes(const IrVector *pattern, int distance)
{
    for (int i = 0; i < IR_VECTOR_BYTES; i++) {
        int from = i + distance;
        if (pattern->u8[i] != (from >= 0 && from < IR_VECTOR_BYTES ? from : IR_ZERO_BYTE))
            return false;
    }
    return true;
}

static bool zero_extends(const IrVector *pattern, IrSize from, IrSize to)
{
    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        unsigned byte = i % (1U << to);
        if (pattern->u8[i] != (byte < 1U << from ? (i >> to << from) + byte : IR_ZERO_BYTE))
            return false;
    }
    return true;
}

/* Prefers the instructions that need no pattern in memory. Returns false if none does the job. */
static bool lower_known_shuffle(X86Lowering *l, IrValue a, const IrVector *pattern)
{
    unsigned order;
    if (permutes_32(pattern, &order)) {
        lower_unary_with_imm(l, PSHUFD, a, order);
        return true;
    }

    X86Opcode extend = PMOVZXBW;
    for (IrSize from = IR_SIZE_8; from < IR_SIZE_64; from++) {
        for (IrSize to = from + 1; to <= IR_SIZE_64; to++, extend++) {
            if (zero_extends(pattern, from, to)) {
                lower_unary(l, extend, a);
                return true;
            }
        }
    }

    int down = pattern->u8[0], up = IR_VECTOR_BYTES - 1 - pattern->u8[IR_VECTOR_BYTES - 1];
    if (shifts_bytes(pattern, down))
        lower_shift(l, SHIFT_64, SHIFT_RIGHT_BYTES, a, down);
    else if (up > 0 && shifts_bytes(pattern, -up))
        lower_shift(l, SHIFT_64, SHIFT_LEFT_BYTES, a, up);
    else if (x86_has(x86_asm(l)->host, X86_AVX2) && (pattern->u64[0] | pattern->u64[1]) == 0)
        lower_unary(l, VPBROADCASTB, a);
    else
        return false;
    return true;
}

/* An instruction with no VEX encoding, which overwrites a, and finds any third operand in XMM0. */
static void lower_legacy(X86Lowering *l, X86Opcode opcode, const IrInst *inst)
{
    if (inst->args[2] != IR_NONE) {
        x86_reserve(l, X86_XMM0);
        X86Operand third = x86_use_any(l, inst->args[2]);
        x86_move(x86_asm(l), X86_XMM0, third);
    }
    X86Operand second = x86_use_any(l, inst->args[1]);
    X86Reg result = x86_define_from(l, inst->args[0]);

    if (inst->op == IR_OP_sha1_rounds)
        x86_op_imm(x86_asm(l), opcode, result, second, (int32_t)inst->imm, 1);
    else
        x86_op(x86_asm(l), opcode, result, second);
}

void x86_lower_blend_by_signs(X86Lowering *l, X86Opcode legacy, X86Opcode vex, const IrInst *inst)
{
    if (!x86_has(x86_asm(l)->host, X86_AVX2)) {
        lower_legacy(l, legacy, inst);
        return;
    }
    X86Reg first = x86_use(l, inst->args[0]), signs = x86_use(l, inst->args[2]);
    X86Operand second = x86_use_any(l, inst->args[1]);
    x86_vex_imm(x86_asm(l), vex, x86_define(l), first, second, (signs - X86_XMM0) << 4);
}

static void lower_crc32c(X86Lowering *l, X86Opcode opcode, const IrInst *inst)
{
    X86Reg data = x86_use(l, inst->args[1]);
    X86Reg remainder = x86_define_from(l, inst->args[0]);

    /* An X86Opcode has room for only one of the two prefixes that the 16-bit form takes. */
    if (inst->aux == IR_SIZE_16)
        x86_byte(x86_asm(l), OPERAND_SIZE_PREFIX);
    else
        opcode = x86_sized(opcode, inst->aux);
    x86_op(x86_asm(l), opcode, remainder, x86_reg(data));
}

static void lower_own(X86Lowering *l, X86Opcode opcode, const IrInst *inst)
{
    IrValue a = inst->args[0], b = inst->args[1];

    switch (inst->op) {
    case IR_OP_vlow:
        if (opcode == MOVQ)
            lower_unary(l, opcode, a);
        else
            lower_mask(l, a, (IrVector){ .u64 = { ir_lane_mask(inst->aux) } });
        break;
    case IR_OP_vshuffle: {
        const IrInst *pattern = &x86_region(l)->insts[b];
        if (pattern->op != IR_OP_vconst || !lower_known_shuffle(l, a, pattern->vector))
            lower_binary(l, opcode, a, b);
        break;
    }
    case IR_OP_vchoose:
        x86_lower_blend_by_signs(l, opcode, VPBLENDVB, inst);
        break;
    case IR_OP_vwindow:
        lower_with_imm(l, opcode, b, a, inst->imm);
        break;
    case IR_OP_vcopy_lane: {
        /* With a source in memory, INSERTPS would ignore the lane's number. */
        X86Reg first = x86_use(l, a), second = x86_use(l, b);
        unsigned lanes = inst->imm / 16 << 6 | inst->imm % 16 << 4;
        x86_sse_imm(x86_asm(l), opcode, x86_define(l), first, x86_reg(second), lanes);
        break;
    }
    case IR_OP_vbyte_signs: {
        X86Reg from = x86_use(l, a);
        x86_sse2(x86_asm(l), opcode, x86_define(l), x86_reg(from));
        break;
    }
    case IR_OP_vextract: {
        X86Reg from = x86_use(l, a);
        x86_sse2_imm(x86_asm(l), opcode, from, x86_reg(x86_define(l)), inst->imm);
        break;
    }
    default:
        lower_crc32c(l, opcode, inst);
        break;
    }
}

void x86_lower_vector(X86Lowering *l, const IrInst *inst)
{
    IrOp op = inst->op;
    X86Opcode opcode = lowerings[op].opcodes[inst->aux];
    IrValue a = inst->args[0], b = inst->args[1];

    switch ((Form)lowerings[op].form) {
    case FORM_BINARY:
        lower_binary(l, opcode | (ir_op_info[op].traits & IR_COMMUTES ? X86_COMMUTES : 0), a, b);
        break;
    case FORM_REVERSED:
        lower_binary(l, opcode, b, a);
        break;
    case FORM_UNARY:
        lower_unary(l, opcode, a);
        break;
    case FORM_WITH_IMM:
        lower_with_imm(l, opcode, a, b, inst->imm);
        break;
    case FORM_SHIFT: {
        unsigned direction = op == IR_OP_vshl ? SHIFT_LEFT : op == IR_OP_vshr ? SHIFT_RIGHT : SHIFT_RIGHT_SIGNED;
        lower_shift(l, opcode, direction, a, inst->imm);
        break;
    }
    case FORM_LEGACY:
        lower_legacy(l, opcode, inst);
        break;
    case FORM_OWN:
        lower_own(l, opcode, inst);
        break;
    }
}
