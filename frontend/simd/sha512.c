/* SHA-512 and SHA-3. Rounds of SHA-512 depend on each other, so they use general registers, which can rotate. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

static IrValue half_of(Translator *t, unsigned number, unsigned half)
{
    return ir_vextract(t->ir, IR_SIZE_64, read_vector(t, number), half);
}

static IrValue big_sigma(IrRegion *ir, IrValue x, const unsigned rotations[3])
{
    IrValue sum = ir_ror_imm(ir, IR_I64, x, rotations[0]);

    for (unsigned i = 1; i < 3; i++)
        sum = ir_xor(ir, IR_I64, sum, ir_ror_imm(ir, IR_I64, x, rotations[i]));
    return sum;
}

/* start + Ch(e, f, g) + Sigma1(e) */
static IrValue add_choice(IrRegion *ir, IrValue start, IrValue e, IrValue f, IrValue g)
{
    IrValue choice = ir_xor(ir, IR_I64, ir_and(ir, IR_I64, ir_xor(ir, IR_I64, f, g), e), g);
    IrValue sum = ir_add(ir, IR_I64, start, choice);

    return ir_add(ir, IR_I64, sum, big_sigma(ir, e, (const unsigned[]){ 14, 18, 41 }));
}

/* start + Maj(a, b, c) + Sigma0(a). The two terms of the majority have no bit in common. */
static IrValue add_majority(IrRegion *ir, IrValue start, IrValue a, IrValue b, IrValue c)
{
    IrValue sum = ir_add(ir, IR_I64, start, ir_and(ir, IR_I64, b, c));

    sum = ir_add(ir, IR_I64, sum, ir_and(ir, IR_I64, ir_xor(ir, IR_I64, b, c), a));
    return ir_add(ir, IR_I64, sum, big_sigma(ir, a, (const unsigned[]){ 28, 34, 39 }));
}

static Flow write_halves(Translator *t, unsigned rd, IrValue low, IrValue high)
{
    IrValue upper = ir_to_vector(t->ir, IR_I64, high);

    return write_whole(t, rd, ir_vzip_low(t->ir, IR_SIZE_64, ir_to_vector(t->ir, IR_I64, low), upper));
}

Flow translate_sha512h(Translator *t, const Sha512hFields *f)
{
    IrValue e = half_of(t, f->rm, 1), older = half_of(t, f->rn, 0), oldest = half_of(t, f->rn, 1);
    IrValue first = add_choice(t->ir, half_of(t, f->rd, 1), e, older, oldest);
    IrValue next_e = ir_add(t->ir, IR_I64, first, half_of(t, f->rm, 0));

    return write_halves(t, f->rd, add_choice(t->ir, half_of(t, f->rd, 0), next_e, e, older), first);
}

Flow translate_sha512h2(Translator *t, const Sha512h2Fields *f)
{
    IrValue a = half_of(t, f->rm, 0), b = half_of(t, f->rm, 1), c = half_of(t, f->rn, 0);
    IrValue next_a = add_majority(t->ir, half_of(t, f->rd, 1), a, b, c);

    return write_halves(t, f->rd, add_majority(t->ir, half_of(t, f->rd, 0), next_a, a, b), next_a);
}

static IrValue rotate_right(IrRegion *ir, IrValue x, unsigned count)
{
    return count ? ir_vrotate_left(ir, IR_SIZE_64, x, 64 - count) : x;
}

static IrValue add_small_sigma(IrRegion *ir, IrValue start, IrValue x, unsigned first, unsigned second, unsigned shift)
{
    IrValue sum = ir_vshr(ir, IR_SIZE_64, x, shift);

    sum = ir_vxor(ir, sum, rotate_right(ir, x, first));
    return ir_vadd(ir, IR_SIZE_64, start, ir_vxor(ir, sum, rotate_right(ir, x, second)));
}

Flow translate_sha512su0(Translator *t, const Sha512su0Fields *f)
{
    IrValue d = read_vector(t, f->rd), next = ir_vwindow(t->ir, d, read_vector(t, f->rn), 8);

    return write_whole(t, f->rd, add_small_sigma(t->ir, d, next, 1, 8, 7));
}

Flow translate_sha512su1(Translator *t, const Sha512su1Fields *f)
{
    IrValue d = read_vector(t, f->rd), sum = ir_vadd(t->ir, IR_SIZE_64, d, read_vector(t, f->rm));

    return write_whole(t, f->rd, add_small_sigma(t->ir, sum, read_vector(t, f->rn), 19, 61, 6));
}

/* EOR3 and BCAX. */
Flow translate_eor_both(Translator *t, const EorBothFields *f)
{
    IrValue m = read_vector(t, f->rm), both = ir_vop(t->ir, f->op, IR_SIZE_8, m, read_vector(t, f->ra));

    return write_whole(t, f->rd, ir_vxor(t->ir, read_vector(t, f->rn), both));
}

Flow translate_rax1(Translator *t, const Rax1Fields *f)
{
    IrValue rotated = ir_vrotate_left(t->ir, IR_SIZE_64, read_vector(t, f->rm), 1);

    return write_whole(t, f->rd, ir_vxor(t->ir, read_vector(t, f->rn), rotated));
}

Flow translate_xar(Translator *t, const XarFields *f)
{
    IrValue n = read_vector(t, f->rn);

    return write_whole(t, f->rd, rotate_right(t->ir, ir_vxor(t->ir, n, read_vector(t, f->rm)), f->imm));
}
