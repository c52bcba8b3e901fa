/* SHA-512 and SHA-3. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

static IrValue rotate_right(IrRegion *ir, IrValue x, unsigned count)
{
    return count ? ir_vrotate_left(ir, IR_SIZE_64, x, 64 - count) : x;
}

static IrValue add_big_sigma(IrRegion *ir, IrValue start, IrValue x, const unsigned rotations[3])
{
    IrValue sum = rotate_right(ir, x, rotations[0]);

    for (unsigned i = 1; i < 3; i++)
        sum = ir_vxor(ir, sum, rotate_right(ir, x, rotations[i]));
    return ir_vadd(ir, IR_SIZE_64, start, sum);
}

/* start + Ch(e, f, g) + Sigma1(e), given f ^ g. */
static IrValue add_choice(IrRegion *ir, IrValue start, IrValue e, IrValue differences, IrValue g)
{
    IrValue choice = ir_vxor(ir, ir_vand(ir, differences, e), g);

    return add_big_sigma(ir, ir_vadd(ir, IR_SIZE_64, start, choice), e, (const unsigned[]){ 14, 18, 41 });
}

/*
 * Two rounds: the first in the high lane, and the second, which needs its result, in the low one. So a first pass gets
 * only the high lane right, and a second pass both. Likewise in SHA512H2.
 */
Flow translate_sha512h(Translator *t, const Sha512hFields *f)
{
    IrRegion *ir = t->ir;
    IrValue start = read_vector(t, f->rd), g = read_vector(t, f->rn), de = read_vector(t, f->rm);
    IrValue differences = ir_vxor(ir, ir_vwindow(ir, de, g, 8), g);
    IrValue first = add_choice(ir, start, de, differences, g);
    IrValue e = ir_vadd(ir, IR_SIZE_64, de, ir_vwindow(ir, first, ir_vzero(ir), 8));

    return write_whole(t, f->rd, add_choice(ir, start, e, differences, g));
}

/* start + Sigma0(a) + the part of Maj(a, b, c) that depends on a, given b ^ c. */
static IrValue add_majority(IrRegion *ir, IrValue start, IrValue a, IrValue differences)
{
    IrValue sum = ir_vadd(ir, IR_SIZE_64, start, ir_vand(ir, differences, a));

    return add_big_sigma(ir, sum, a, (const unsigned[]){ 28, 34, 39 });
}

Flow translate_sha512h2(Translator *t, const Sha512h2Fields *f)
{
    IrRegion *ir = t->ir;
    IrValue b = read_vector(t, f->rm), c = ir_vwindow(ir, b, read_vector(t, f->rn), 8);
    IrValue differences = ir_vxor(ir, b, c), agreed = ir_vand(ir, b, c);
    IrValue start = ir_vadd(ir, IR_SIZE_64, read_vector(t, f->rd), agreed);
    IrValue first = add_majority(ir, start, ir_vzip_low(ir, IR_SIZE_64, b, b), differences);

    return write_whole(t, f->rd, add_majority(ir, start, ir_vwindow(ir, first, b, 8), differences));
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
