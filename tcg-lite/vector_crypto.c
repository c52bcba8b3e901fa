/* The cryptographic operations in plain C, after FIPS 197 (AES) and FIPS 180-4 (SHA). */
#include "tcg-lite/vector_internal.h"

static uint32_t rotate_right(uint32_t value, unsigned count)
{
    return value >> count | value << (32 - count);
}

static IrVector carryless_product(uint64_t a, uint64_t b)
{
    IrVector product = { 0 };

    for (; b != 0; b &= b - 1) {
        unsigned bit = __builtin_ctzll(b);
        product.u64[0] ^= a << bit;
        product.u64[1] ^= a >> 1 >> (63 - bit);
    }
    return product;
}

static uint32_t crc32c(uint32_t remainder, uint64_t data, unsigned bits)
{
    const uint32_t reflected_polynomial = 0x82f63b78;

    for (unsigned i = 0; i < bits; i++)
        remainder = remainder >> 1 ^ ((remainder ^ data >> i) & 1 ? reflected_polynomial : 0);
    return remainder;
}

/* Multiplies each of four bytes by x, in AES's field. */
static uint32_t times_x(uint32_t bytes)
{
    return (bytes & 0x7f7f7f7f) << 1 ^ (bytes >> 7 & 0x01010101) * 0x1b;
}

typedef struct SBoxes {
    uint8_t forward[256], inverse[256];
} SBoxes;

static void derive_s_boxes(SBoxes *boxes)
{
    /* x + 1 generates the field, so the inverse of its i-th power is its (255 - i)-th. */
    uint8_t powers[256] = { 1 }, reciprocals[256] = { 0 };
    for (unsigned i = 1; i < 256; i++)
        powers[i] = powers[i - 1] ^ times_x(powers[i - 1]);
    for (unsigned i = 0; i < 255; i++)
        reciprocals[powers[i]] = powers[255 - i];

    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned r = reciprocals[byte];
        unsigned spread = r ^ r << 1 ^ r << 2 ^ r << 3 ^ r << 4;
        uint8_t substitute = spread ^ spread >> 8 ^ 0x63;
        boxes->forward[byte] = substitute;
        boxes->inverse[substitute] = byte;
    }
}

/* One copy a thread, so that no lock can be left held by a signal or a fork. */
static const SBoxes *s_boxes(void)
{
    static _Thread_local SBoxes boxes;
    static _Thread_local bool derived;

    if (!derived) {
        derive_s_boxes(&boxes);
        derived = true;
    }
    return &boxes;
}

static IrVector shift_and_substitute(const IrVector *state, bool inverse)
{
    const uint8_t *box = inverse ? s_boxes()->inverse : s_boxes()->forward;
    unsigned step = inverse ? 3 : 1;
    IrVector result;

    for (unsigned i = 0; i < 4; i++) {
        result.u32[i] = box[state->u32[i] & 0xff] | box[state->u32[(i + step) % 4] >> 8 & 0xff] << 8 |
                        box[state->u32[(i + 2) % 4] >> 16 & 0xff] << 16 |
                        (uint32_t)box[state->u32[(i + 3 * step) % 4] >> 24] << 24;
    }
    return result;
}

static IrVector mix_columns(IrVector state, bool inverse)
{
    for (unsigned i = 0; i < 4; i++) {
        uint32_t column = state.u32[i];
        /* The inverse polynomial is the forward one times {04}x^2 + {05}. */
        if (inverse)
            column ^= times_x(times_x(column ^ rotate_right(column, 16)));
        uint32_t next = rotate_right(column, 8);
        state.u32[i] = times_x(column ^ next) ^ next ^ rotate_right(column ^ next, 16);
    }
    return state;
}

static IrVector aes_round(IrOp op, const IrVector *state, const IrVector *key)
{
    bool inverse = op == IR_OP_aes_decrypt || op == IR_OP_aes_decrypt_last;
    IrVector result = shift_and_substitute(state, inverse);

    if (op == IR_OP_aes_encrypt || op == IR_OP_aes_decrypt)
        result = mix_columns(result, inverse);
    return (IrVector){ .u64 = { result.u64[0] ^ key->u64[0], result.u64[1] ^ key->u64[1] } };
}

static uint32_t choose(uint32_t x, uint32_t y, uint32_t z)
{
    return (x & y) | (~x & z);
}

static uint32_t majority(uint32_t x, uint32_t y, uint32_t z)
{
    return (x & y) | ((x | y) & z);
}

static IrVector sha1_rounds(const IrVector *state, const IrVector *words, unsigned stage)
{
    uint32_t a = state->u32[3], b = state->u32[2], c = state->u32[1], d = state->u32[0], e = 0;

    for (unsigned i = 0; i < 4; i++) {
        uint32_t mixed = stage == 0 ? choose(b, c, d) : stage == 2 ? majority(b, c, d) : b ^ c ^ d;
        uint32_t next = rotate_right(a, 27) + mixed + e + words->u32[3 - i] + ir_sha1_constant(stage);
        e = d;
        d = c;
        c = rotate_right(b, 2);
        b = a;
        a = next;
    }
    return (IrVector){ .u32 = { d, c, b, a } };
}

static IrVector sha256_rounds(IrVector cdgh, IrVector abef, const IrVector *words)
{
    uint32_t a = abef.u32[3], b = abef.u32[2], e = abef.u32[1], f = abef.u32[0];
    uint32_t c = cdgh.u32[3], d = cdgh.u32[2], g = cdgh.u32[1], h = cdgh.u32[0];

    for (unsigned i = 0; i < 2; i++) {
        uint32_t t1 = h + (rotate_right(e, 6) ^ rotate_right(e, 11) ^ rotate_right(e, 25)) + choose(e, f, g);
        uint32_t t2 = (rotate_right(a, 2) ^ rotate_right(a, 13) ^ rotate_right(a, 22)) + majority(a, b, c);
        h = g;
        g = f;
        f = e;
        e = d + t1 + words->u32[i];
        d = c;
        c = b;
        b = a;
        a = t1 + t2 + words->u32[i];
    }
    return (IrVector){ .u32 = { f, e, b, a } };
}

static IrVector sha256_sigma0(IrVector words, const IrVector *after)
{
    for (unsigned i = 0; i < 4; i++) {
        uint32_t next = i < 3 ? words.u32[i + 1] : after->u32[0];
        words.u32[i] += rotate_right(next, 7) ^ rotate_right(next, 18) ^ next >> 3;
    }
    return words;
}

static IrVector sha256_sigma1(IrVector words, const IrVector *before)
{
    for (unsigned i = 0; i < 4; i++) {
        uint32_t earlier = i < 2 ? before->u32[i + 2] : words.u32[i - 2];
        words.u32[i] += rotate_right(earlier, 17) ^ rotate_right(earlier, 19) ^ earlier >> 10;
    }
    return words;
}

IrVector ir_eval_crypto(const IrInst *inst, const IrVector operands[IR_MAX_ARGS])
{
    const IrVector *a = &operands[0], *b = &operands[1];

    switch (inst->op) {
    case IR_OP_vclmul:
        return carryless_product(a->u64[inst->imm % 16], b->u64[inst->imm / 16]);
    case IR_OP_crc32c:
        return (IrVector){ .u64 = { crc32c(a->u32[0], b->u64[0], ir_lane_bits(inst->aux)) } };
    case IR_OP_aes_unmix:
        return mix_columns(*a, true);
    case IR_OP_sha1_rounds:
        return sha1_rounds(a, b, inst->imm);
    case IR_OP_sha256_rounds:
        return sha256_rounds(*a, *b, &operands[2]);
    case IR_OP_sha256_sigma0:
        return sha256_sigma0(*a, b);
    case IR_OP_sha256_sigma1:
        return sha256_sigma1(*a, b);
    default:
        return aes_round(inst->op, a, b);
    }
}
