/* The instructions that speed up series for sine, cosine and the exponential. */
#include "frontend/decode_fields.h"
#include "frontend/float/fallback.h"
#include "frontend/sve/floats.h"

enum {
    TERMS = 8,
    EXPONENTIAL_STEP_BITS = 6,
};

/* FPTrigMAddCoefficient(), by size from halves up: those of the sine, then those of the cosine. */
static const uint64_t coefficients[3][2][TERMS] = {
    { { 0x3c00, 0xb155, 0x2030 }, { 0x3c00, 0xb800, 0x293a } },
    { { 0x3f800000, 0xbe2aaaab, 0x3c088886, 0xb95008b9, 0x36369d6d },
      { 0x3f800000, 0xbf000000, 0x3d2aaaa6, 0xbab60705, 0x37cd37cc } },
    { { 0x3ff0000000000000, 0xbfc5555555555543, 0x3f8111111110f30c, 0xbf2a01a019b92fc6, 0x3ec71de351f3d22b,
        0xbe5ae5e2b60f7b91, 0x3de5d8408868552f },
      { 0x3ff0000000000000, 0xbfe0000000000000, 0x3fa5555555555536, 0xbf56c16c16c13a0b, 0x3efa01a019b1e8d8,
        0xbe927e4f7282f468, 0x3e21ee96d2641b13, 0xbda8f76380fbb401 } },
};

/* The fraction of 2^(i / 64), as a double has it. */
static const uint64_t powers_of_two[1 << EXPONENTIAL_STEP_BITS] = {
    0x0000000000000, 0x02c9a3e778061, 0x059b0d3158574, 0x0874518759bc8, 0x0b5586cf9890f, 0x0e3ec32d3d1a2,
    0x11301d0125b51, 0x1429aaea92de0, 0x172b83c7d517b, 0x1a35beb6fcb75, 0x1d4873168b9aa, 0x2063b88628cd6,
    0x2387a6e756238, 0x26b4565e27cdd, 0x29e9df51fdee1, 0x2d285a6e4030b, 0x306fe0a31b715, 0x33c08b26416ff,
    0x371a7373aa9cb, 0x3a7db34e59ff7, 0x3dea64c123422, 0x4160a21f72e2a, 0x44e086061892d, 0x486a2b5c13cd0,
    0x4bfdad5362a27, 0x4f9b2769d2ca7, 0x5342b569d4f82, 0x56f4736b527da, 0x5ab07dd485429, 0x5e76f15ad2148,
    0x6247eb03a5585, 0x6623882552225, 0x6a09e667f3bcd, 0x6dfb23c651a2f, 0x71f75e8ec5f74, 0x75feb564267c9,
    0x7a11473eb0187, 0x7e2f336cf4e62, 0x82589994cce13, 0x868d99b4492ed, 0x8ace5422aa0db, 0x8f1ae99157736,
    0x93737b0cdc5e5, 0x97d829fde4e50, 0x9c49182a3f090, 0xa0c667b5de565, 0xa5503b23e255d, 0xa9e6b5579fdbf,
    0xae89f995ad3ad, 0xb33a2b84f15fb, 0xb7f76f2fb5e47, 0xbcc1e904bc1d2, 0xc199bdd85529c, 0xc67f12e57d14b,
    0xcb720dcef9069, 0xd072d4a07897c, 0xd5818dcfba487, 0xda9e603db3285, 0xdfc97337b9b5f, 0xe502ee78b3ff6,
    0xea4afa2a490da, 0xefa1bee615a27, 0xf50765b6e4540, 0xfa7c1819e90d8,
};

/* The sign of Zm picks the series. */
Flow translate_ftmad(Translator *t, const FtmadFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    FloatLanes lanes = whole_floats(t, f->size);
    IrValue n = read_vector(t, f->rd), m = read_vector(t, f->rm);
    IrValue of_sine = ir_vsplat(ir, f->size, coefficients[f->size - IR_SIZE_16][0][f->term]);
    IrValue of_cosine = ir_vsplat(ir, f->size, coefficients[f->size - IR_SIZE_16][1][f->term]);
    IrValue coefficient = ir_vselect(ir, ir_vsign(ir, f->size, m), of_cosine, of_sine);
    FloatOperands in = { n, float_magnitude(lanes.floats, m), coefficient };
    return write_z(t, f->rd, float_apply(lanes, FLOAT_MADD, in));
}

/* The sign bit of each lane becomes this bit of it, and the rest zero. */
static IrValue bit_as_sign(IrRegion *ir, IrSize size, unsigned bit, IrValue n)
{
    return ir_vshl(ir, size, ir_vshr(ir, size, n, bit), ir_lane_bits(size) - 1);
}

/* A square that is not a NaN has no sign, and takes bit 0 of the quadrant in Zm for one. */
Flow translate_ftsmul(Translator *t, const FtsmulFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    FloatLanes lanes = whole_floats(t, f->size);
    IrValue n = read_vector(t, f->rn), square = float_binary(lanes, FLOAT_MUL, n, n);
    IrValue sign = bit_as_sign(ir, f->size, 0, read_vector(t, f->rm));
    sign = ir_vandn(ir, sign, float_is_above(lanes.floats, square, float_infinity(f->size)));
    return write_z(t, f->rd, ir_vor(ir, square, sign));
}

Flow translate_ftssel(Translator *t, const FtsselFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    IrValue n = read_vector(t, f->rn), quadrant = read_vector(t, f->rm);
    IrValue is_odd = ir_vsign(ir, f->size, bit_as_sign(ir, f->size, 0, quadrant));
    IrValue chosen = ir_vselect(ir, is_odd, float_one(ir, f->size), n);
    return write_z(t, f->rd, ir_vxor(ir, chosen, bit_as_sign(ir, f->size, 1, quadrant)));
}

/* The low bits of a lane are an exponent with a fraction: of five bits for halves, else of six. */
static IrVector exponential(CpuState *cpu, uint32_t size, IrVector n)
{
    unsigned step_bits = EXPONENTIAL_STEP_BITS - (size == IR_SIZE_16), fraction_bits = float_fraction_bits(size);
    unsigned excess = float_fraction_bits(IR_SIZE_64) - fraction_bits;

    (void)cpu;
    for (unsigned i = 0; i < ir_lane_count(size); i++) {
        uint64_t lane = ir_lane(&n, size, i);
        uint64_t exact = powers_of_two[lane % (1U << step_bits) << (EXPONENTIAL_STEP_BITS - step_bits)];
        uint64_t fraction = (exact + (UINT64_C(1) << excess >> 1)) >> excess;
        ir_set_lane(&n, size, i, (lane >> step_bits << fraction_bits & float_infinity(size)) | fraction);
    }
    return n;
}

Flow translate_fexpa(Translator *t, const FexpaFields *f)
{
    static const IrHelper helper = IR_HELPER(exponential, IR_HELPER_PURE, IR_V128, IR_I32, IR_V128);
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn);
    return write_z(t, f->rd, ir_helper(t->ir, &helper, IR_ARGUMENTS(ir_const(t->ir, f->size), n)));
}
