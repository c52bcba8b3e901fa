/* The ShangMi algorithms: the hash SM3 (GB/T 32905) and the block cipher SM4 (GB/T 32907). */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

enum {
    TOP = 3 /* The lane in which SM3 computes a round. */
};

static IrValue rotate(IrRegion *ir, IrValue x, unsigned count)
{
    return ir_vrotate_left(ir, IR_SIZE_32, x, count);
}

/* P0 is this with 9, and P1 with 15. */
static IrValue permutation(IrRegion *ir, IrValue x, unsigned count)
{
    IrValue both = ir_vxor(ir, x, rotate(ir, x, 8));

    return ir_vxor(ir, x, rotate(ir, both, count));
}

Flow translate_sm3ss1(Translator *t, const Sm3ss1Fields *f)
{
    IrRegion *ir = t->ir;
    IrValue m = read_vector(t, f->rm), sum = ir_vadd(ir, IR_SIZE_32, m, read_vector(t, f->ra));

    sum = rotate(ir, ir_vadd(ir, IR_SIZE_32, sum, rotate(ir, read_vector(t, f->rn), 12)), 7);
    return write_whole(t, f->rd, ir_vcopy_lane(ir, IR_SIZE_32, ir_vzero(ir), TOP, sum, TOP));
}

/* FF or, for the second half of the state, GG. */
static IrValue boolean_function(IrRegion *ir, const Sm3RoundFields *f, IrValue x, IrValue y, IrValue z)
{
    IrValue differences = ir_vxor(ir, y, z);

    if (!f->late)
        return ir_vxor(ir, x, differences);
    return f->second ? ir_vselect(ir, x, y, z) : ir_vselect(ir, differences, x, y);
}

/* From the top lane down, Vd is A, B, C and D, or for the second half E, F, G and H. Vn has SS1. */
Flow translate_sm3_round(Translator *t, const Sm3RoundFields *f)
{
    IrRegion *ir = t->ir;
    IrValue d = read_vector(t, f->rd), ss = read_vector(t, f->rn);
    IrValue aged = ir_vpermute32(ir, d, IR_PICK(1, 2, 3, 0));
    IrValue sum = ir_vadd(ir, IR_SIZE_32, aged, ir_vbroadcast_lane(ir, IR_SIZE_32, read_vector(t, f->rm), f->index));
    IrValue y = ir_vbroadcast_lane(ir, IR_SIZE_32, d, 2), z = ir_vbroadcast_lane(ir, IR_SIZE_32, d, 1);

    sum = ir_vadd(ir, IR_SIZE_32, sum, boolean_function(ir, f, d, y, z));
    sum = ir_vadd(ir, IR_SIZE_32, sum, f->second ? ss : ir_vxor(ir, ss, rotate(ir, d, 12)));
    aged = ir_vcopy_lane(ir, IR_SIZE_32, aged, 1, rotate(ir, y, f->second ? 19 : 9), 1);
    IrValue newest = f->second ? permutation(ir, sum, 9) : sum;
    return write_whole(t, f->rd, ir_vcopy_lane(ir, IR_SIZE_32, aged, TOP, newest, TOP));
}

/* The last of four new words depends on the first. This adds what `first` contributes to it. */
static IrValue feed_last_word(IrRegion *ir, IrValue words, IrValue first)
{
    return ir_vxor(ir, words, permutation(ir, rotate(ir, ir_vwindow(ir, ir_vzero(ir), first, 4), 15), 15));
}

Flow translate_sm3partw1(Translator *t, const Sm3partw1Fields *f)
{
    IrRegion *ir = t->ir;
    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue recent = rotate(ir, ir_vwindow(ir, m, ir_vzero(ir), 4), 15);
    IrValue words = permutation(ir, ir_vxor(ir, ir_vxor(ir, d, n), recent), 15);

    return write_whole(t, f->rd, feed_last_word(ir, words, words));
}

Flow translate_sm3partw2(Translator *t, const Sm3partw2Fields *f)
{
    IrRegion *ir = t->ir;
    IrValue n = read_vector(t, f->rn), rest = ir_vxor(ir, n, rotate(ir, read_vector(t, f->rm), 7));

    return write_whole(t, f->rd, feed_last_word(ir, ir_vxor(ir, read_vector(t, f->rd), rest), rest));
}

static const uint8_t sm4_s_box[256] = {
    0xd6, 0x90, 0xe9, 0xfe, 0xcc, 0xe1, 0x3d, 0xb7, 0x16, 0xb6, 0x14, 0xc2, 0x28, 0xfb, 0x2c, 0x05, 0x2b, 0x67, 0x9a,
    0x76, 0x2a, 0xbe, 0x04, 0xc3, 0xaa, 0x44, 0x13, 0x26, 0x49, 0x86, 0x06, 0x99, 0x9c, 0x42, 0x50, 0xf4, 0x91, 0xef,
    0x98, 0x7a, 0x33, 0x54, 0x0b, 0x43, 0xed, 0xcf, 0xac, 0x62, 0xe4, 0xb3, 0x1c, 0xa9, 0xc9, 0x08, 0xe8, 0x95, 0x80,
    0xdf, 0x94, 0xfa, 0x75, 0x8f, 0x3f, 0xa6, 0x47, 0x07, 0xa7, 0xfc, 0xf3, 0x73, 0x17, 0xba, 0x83, 0x59, 0x3c, 0x19,
    0xe6, 0x85, 0x4f, 0xa8, 0x68, 0x6b, 0x81, 0xb2, 0x71, 0x64, 0xda, 0x8b, 0xf8, 0xeb, 0x0f, 0x4b, 0x70, 0x56, 0x9d,
    0x35, 0x1e, 0x24, 0x0e, 0x5e, 0x63, 0x58, 0xd1, 0xa2, 0x25, 0x22, 0x7c, 0x3b, 0x01, 0x21, 0x78, 0x87, 0xd4, 0x00,
    0x46, 0x57, 0x9f, 0xd3, 0x27, 0x52, 0x4c, 0x36, 0x02, 0xe7, 0xa0, 0xc4, 0xc8, 0x9e, 0xea, 0xbf, 0x8a, 0xd2, 0x40,
    0xc7, 0x38, 0xb5, 0xa3, 0xf7, 0xf2, 0xce, 0xf9, 0x61, 0x15, 0xa1, 0xe0, 0xae, 0x5d, 0xa4, 0x9b, 0x34, 0x1a, 0x55,
    0xad, 0x93, 0x32, 0x30, 0xf5, 0x8c, 0xb1, 0xe3, 0x1d, 0xf6, 0xe2, 0x2e, 0x82, 0x66, 0xca, 0x60, 0xc0, 0x29, 0x23,
    0xab, 0x0d, 0x53, 0x4e, 0x6f, 0xd5, 0xdb, 0x37, 0x45, 0xde, 0xfd, 0x8e, 0x2f, 0x03, 0xff, 0x6a, 0x72, 0x6d, 0x6c,
    0x5b, 0x51, 0x8d, 0x1b, 0xaf, 0x92, 0xbb, 0xdd, 0xbc, 0x7f, 0x11, 0xd9, 0x5c, 0x41, 0x1f, 0x10, 0x5a, 0xd8, 0x0a,
    0xc1, 0x31, 0x88, 0xa5, 0xcd, 0x7b, 0xbd, 0x2d, 0x74, 0xd0, 0x12, 0xb8, 0xe5, 0xb4, 0xb0, 0x89, 0x69, 0x97, 0x4a,
    0x0c, 0x96, 0x77, 0x7e, 0x65, 0xb9, 0xf1, 0x09, 0xc5, 0x6e, 0xc6, 0x84, 0x18, 0xf0, 0x7d, 0xec, 0x3a, 0xdc, 0x4d,
    0x20, 0x79, 0xee, 0x5f, 0x3e, 0xd7, 0xcb, 0x39, 0x48,
};

static uint32_t rotate_word(uint32_t x, unsigned count)
{
    return x << count | x >> (32 - count);
}

/* Four rounds of the cipher or of its key schedule, which differ only in their linear step. */
static inline IrVector sm4_rounds(bool for_keys, IrVector state, IrVector keys)
{
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; i++) {
        uint32_t in = keys.u32[i] ^ state.u32[(i + 1) % 4] ^ state.u32[(i + 2) % 4] ^ state.u32[(i + 3) % 4];
        uint32_t x = sm4_s_box[in & 0xff] | sm4_s_box[in >> 8 & 0xff] << 8 | sm4_s_box[in >> 16 & 0xff] << 16 |
                     (uint32_t)sm4_s_box[in >> 24] << 24;
        state.u32[i] ^= for_keys ? x ^ rotate_word(x, 13) ^ rotate_word(x, 23)
                                 : x ^ rotate_word(x, 2) ^ rotate_word(x, 10) ^ rotate_word(x, 18) ^ rotate_word(x, 24);
    }
    return state;
}

static IrVector sm4_encrypt(CpuState *cpu, IrVector state, IrVector keys)
{
    (void)cpu;
    return sm4_rounds(false, state, keys);
}

static IrVector sm4_next_keys(CpuState *cpu, IrVector keys, IrVector constants)
{
    (void)cpu;
    return sm4_rounds(true, keys, constants);
}

Flow translate_sm4e(Translator *t, const Sm4eFields *f)
{
    static const IrHelper helper = IR_HELPER(sm4_encrypt, IR_HELPER_PURE, IR_V128, IR_V128, IR_V128);
    IrValue d = read_vector(t, f->rd);

    return write_whole(t, f->rd, ir_helper(t->ir, &helper, IR_ARGUMENTS(d, read_vector(t, f->rn))));
}

Flow translate_sm4ekey(Translator *t, const Sm4ekeyFields *f)
{
    static const IrHelper helper = IR_HELPER(sm4_next_keys, IR_HELPER_PURE, IR_V128, IR_V128, IR_V128);
    IrValue n = read_vector(t, f->rn);

    return write_whole(t, f->rd, ir_helper(t->ir, &helper, IR_ARGUMENTS(n, read_vector(t, f->rm))));
}
