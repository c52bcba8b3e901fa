/*
 * AES, SHA-1, SHA-256 and CRC32. The IR cuts these algorithms at other places than Arm does, and orders their state
 * differently. Each instruction converts to and fro; in a run of them, the builder cancels what lies in between.
 */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

static IrValue apply(Translator *t, IrOp op, IrValue a, IrValue b)
{
    return ir_vop(t->ir, op, IR_SIZE_8, a, b);
}

static IrValue keyless(Translator *t, IrOp round, IrValue state)
{
    return apply(t, round, state, ir_vzero(t->ir));
}

Flow translate_aes_round(Translator *t, const AesRoundFields *f)
{
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn);

    return write_whole(t, f->rd, keyless(t, f->round, ir_vxor(t->ir, d, n)));
}

Flow translate_aesmc(Translator *t, const AesmcFields *f)
{
    IrValue undone = keyless(t, IR_OP_aes_decrypt_last, read_vector(t, f->rn));

    return write_whole(t, f->rd, keyless(t, IR_OP_aes_encrypt, undone));
}

Flow translate_aesimc(Translator *t, const AesimcFields *f)
{
    return write_whole(t, f->rd, apply(t, IR_OP_aes_unmix, read_vector(t, f->rn), IR_NONE));
}

static IrValue reverse_words(IrRegion *ir, IrValue words)
{
    return ir_vpermute32(ir, words, IR_PICK(3, 2, 1, 0));
}

/* Vm already has the round constant, which the IR's operation adds by itself. */
Flow translate_sha1_rounds(Translator *t, const Sha1RoundsFields *f)
{
    IrRegion *ir = t->ir;
    IrValue abcd = reverse_words(ir, read_vector(t, f->rd));
    IrValue e = reverse_words(ir, ir_vlow(ir, IR_SIZE_32, read_vector(t, f->rn)));
    IrValue words = reverse_words(ir, read_vector(t, f->rm));

    words = ir_vsub(ir, IR_SIZE_32, words, ir_vsplat(ir, IR_SIZE_32, ir_sha1_constant(f->stage)));
    abcd = ir_vop_imm(ir, IR_OP_sha1_rounds, IR_SIZE_32, abcd, ir_vadd(ir, IR_SIZE_32, words, e), f->stage);
    return write_whole(t, f->rd, reverse_words(ir, abcd));
}

Flow translate_sha1h(Translator *t, const Sha1hFields *f)
{
    return write_low(t, f->rd, IR_SIZE_32, ir_vrotate_left(t->ir, IR_SIZE_32, read_vector(t, f->rn), 30));
}

Flow translate_sha1su0(Translator *t, const Sha1su0Fields *f)
{
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn), m = read_vector(t, f->rm);

    return write_whole(t, f->rd, ir_vxor(t->ir, ir_vxor(t->ir, ir_vwindow(t->ir, d, n, 8), d), m));
}

Flow translate_sha1su1(Translator *t, const Sha1su1Fields *f)
{
    IrRegion *ir = t->ir;
    IrValue zero = ir_vzero(ir), d = read_vector(t, f->rd);
    IrValue mixed = ir_vxor(ir, d, ir_vwindow(ir, read_vector(t, f->rn), zero, 4));

    /* The last of the four new words depends on the first. */
    IrValue first = ir_vrotate_left(ir, IR_SIZE_32, ir_vwindow(ir, zero, mixed, 4), 2);
    return write_whole(t, f->rd, ir_vxor(ir, ir_vrotate_left(ir, IR_SIZE_32, mixed, 1), first));
}

/* Swaps between (A B C D, E F G H) and (F E B A, H G D C), in either direction: it yields one of the two. */
static IrValue regroup(IrRegion *ir, bool upper, IrValue a, IrValue b)
{
    return ir_vop_imm(ir, IR_OP_vpick, IR_SIZE_32, a, b, upper ? IR_PICK(3, 2, 3, 2) : IR_PICK(1, 0, 1, 0));
}

/* SHA256H and SHA256H2 do the same four rounds, and keep different halves of the state. */
Flow translate_sha256_rounds(Translator *t, const Sha256RoundsFields *f)
{
    IrRegion *ir = t->ir;
    IrValue abcd = read_vector(t, f->second ? f->rn : f->rd), efgh = read_vector(t, f->second ? f->rd : f->rn);
    IrValue words = read_vector(t, f->rm);
    IrValue abef = regroup(ir, false, efgh, abcd);

    /* What was A, B, E and F two rounds ago is C, D, G and H. */
    IrValue cdgh = ir_vop3(ir, IR_OP_sha256_rounds, regroup(ir, true, efgh, abcd), abef, words);
    abef = ir_vop3(ir, IR_OP_sha256_rounds, abef, cdgh, ir_vzip_high(ir, IR_SIZE_64, words, words));
    return write_whole(t, f->rd, regroup(ir, !f->second, abef, cdgh));
}

Flow translate_sha256su0(Translator *t, const Sha256su0Fields *f)
{
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn);

    return write_whole(t, f->rd, apply(t, IR_OP_sha256_sigma0, d, n));
}

Flow translate_sha256su1(Translator *t, const Sha256su1Fields *f)
{
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue sums = ir_vadd(t->ir, IR_SIZE_32, d, ir_vwindow(t->ir, n, m, 4));

    return write_whole(t, f->rd, apply(t, IR_OP_sha256_sigma1, sums, m));
}

/* Barrett reduction, with every polynomial's bits reflected. */
static IrValue crc32_ieee(IrRegion *ir, IrSize size, IrValue remainder, IrValue data)
{
    const uint64_t polynomial = 0x1db710641, x96_over_polynomial = 0xb4e5b025f7011641;
    IrValue constants = ir_vconst(ir, (IrVector){ .u64 = { x96_over_polynomial, polynomial } });
    unsigned bits = ir_lane_bits(size);

    IrValue dividend = ir_xor(ir, IR_I64, data, ir_extend(ir, IR_I64, IR_SIZE_32, false, remainder));
    IrValue aligned = ir_to_vector(ir, IR_I64, ir_shl_imm(ir, IR_I64, dividend, 64 - bits));
    IrValue quotient = ir_vop_imm(ir, IR_OP_vclmul, IR_SIZE_64, aligned, constants, 0);
    IrValue next = ir_vextract(ir, IR_SIZE_32, ir_vop_imm(ir, IR_OP_vclmul, IR_SIZE_64, quotient, constants, 16), 2);
    return bits < 32 ? ir_xor(ir, IR_I32, next, ir_shr_imm(ir, IR_I32, remainder, bits)) : next;
}

Flow translate_crc32(Translator *t, const Crc32Fields *f)
{
    IrValue remainder = read_gpr_or_zr(t, f->rn), data = read_gpr_or_zr(t, f->rm);

    write_gpr_or_zr(t, f->rd,
                    f->castagnoli ? ir_vop(t->ir, IR_OP_crc32c, f->size, remainder, data)
                                  : crc32_ieee(t->ir, f->size, remainder, data));
    return FLOW_CONTINUE;
}
