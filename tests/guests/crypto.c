/*
 * Whole algorithms on their published vectors. Their instructions fold into each other in ways that random
 * sequences seldom reach.
 */
#include "tests/guests/crypto_test.h"

#include <arm_acle.h>
#include <arm_neon.h>

enum {
    AES_ROUNDS = 10,
    SHA_BLOCK = 64,
};

/* With four equal columns, ShiftRows does nothing. */
static uint32_t sub_word(uint32_t word)
{
    return vgetq_lane_u32(vreinterpretq_u32_u8(vaeseq_u8(vreinterpretq_u8_u32(vdupq_n_u32(word)), vdupq_n_u8(0))), 0);
}

static void expand_key(uint8x16_t keys[AES_ROUNDS + 1])
{
    uint32_t words[4 * (AES_ROUNDS + 1)], constant = 1;

    memcpy(words, keys, sizeof *keys);
    for (unsigned i = 4; i < 4 * (AES_ROUNDS + 1); i++) {
        uint32_t last = words[i - 1];
        if (i % 4 == 0) {
            last = sub_word(last >> 8 | last << 24) ^ constant;
            constant = constant << 1 ^ (constant >> 7) * 0x11b;
        }
        words[i] = words[i - 4] ^ last;
    }
    memcpy(keys, words, sizeof words);
}

/* FIPS 197, appendix C.1. */
TEST_ON_EACH_HOST(aes_128)
{
    uint8x16_t keys[AES_ROUNDS + 1] = { { 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15 } };
    uint8x16_t block = vmulq_u8(keys[0], vdupq_n_u8(0x11));

    OPAQUE(keys);
    expand_key(keys);
#pragma GCC unroll 9
    for (unsigned i = 0; i < AES_ROUNDS - 1; i++)
        block = vaesmcq_u8(vaeseq_u8(block, keys[i]));
    block = veorq_u8(vaeseq_u8(block, keys[AES_ROUNDS - 1]), keys[AES_ROUNDS]);
    CHECK_STRING(hex(&block, sizeof block), "69c4e0d86a7b0430d8cdb78070b4c55a");

    block = vaesdq_u8(block, keys[AES_ROUNDS]);
#pragma GCC unroll 9
    for (unsigned i = AES_ROUNDS - 1; i > 0; i--)
        block = vaesdq_u8(vaesimcq_u8(block), vaesimcq_u8(keys[i]));
    block = veorq_u8(block, keys[0]);
    CHECK_STRING(hex(&block, sizeof block), "00112233445566778899aabbccddeeff");
}

static uint32x4_t swap_bytes(uint32x4_t words)
{
    return vreinterpretq_u32_u8(vrev32q_u8(vreinterpretq_u8_u32(words)));
}

static void sha1_block(uint32x4_t state[2], uint32x4_t w[4])
{
    static const uint32_t constants[] = { 0x5a827999, 0x6ed9eba1, 0x8f1bbcdc, 0xca62c1d6 };
    uint32x4_t abcd = state[0];
    uint32_t e = state[1][0];

#pragma GCC unroll 20
    for (unsigned i = 0; i < 20; i++) {
        uint32x4_t words = vaddq_u32(w[i % 4], vdupq_n_u32(constants[i / 5]));
        uint32_t next_e = vsha1h_u32(abcd[0]);
        abcd = i / 5 == 0   ? vsha1cq_u32(abcd, e, words)
               : i / 5 == 2 ? vsha1mq_u32(abcd, e, words)
                            : vsha1pq_u32(abcd, e, words);
        e = next_e;
        w[i % 4] = vsha1su1q_u32(vsha1su0q_u32(w[i % 4], w[(i + 1) % 4], w[(i + 2) % 4]), w[(i + 3) % 4]);
    }
    state[0] += abcd;
    state[1][0] += e;
}

static uint32_t sha256_constants[64];

static void sha256_block(uint32x4_t state[2], uint32x4_t w[4])
{
    uint32x4_t abcd = state[0], efgh = state[1];

#pragma GCC unroll 16
    for (unsigned i = 0; i < 16; i++) {
        uint32x4_t words = vaddq_u32(w[i % 4], vld1q_u32(&sha256_constants[4 * i])), before = abcd;
        abcd = vsha256hq_u32(abcd, efgh, words);
        efgh = vsha256h2q_u32(efgh, before, words);
        w[i % 4] = vsha256su1q_u32(vsha256su0q_u32(w[i % 4], w[(i + 1) % 4]), w[(i + 2) % 4], w[(i + 3) % 4]);
    }
    state[0] += abcd;
    state[1] += efgh;
}

static void hash_a_million_letters(uint32x4_t state[2], void (*hash_block)(uint32x4_t[2], uint32x4_t[4]))
{
    uint32x4_t words[4], padding[4] = { { 1U << 31 }, { 0 }, { 0 }, { 0, 0, 0, 8 * MILLION } };

    for (unsigned i = 0; i < MILLION / SHA_BLOCK; i++) {
        memset(words, 'a', sizeof words);
        hash_block(state, words);
    }
    hash_block(state, padding);
    state[0] = swap_bytes(state[0]);
    state[1] = swap_bytes(state[1]);
}

/* FIPS 180-2, appendix A.3. */
TEST_ON_EACH_HOST(sha1)
{
    uint32x4_t state[2] = { { 0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476 }, { 0xc3d2e1f0 } };

    hash_a_million_letters(state, sha1_block);
    CHECK_STRING(hex(state, 20), "34aa973cd4c4daa4f61eeb2bdbad27316534016f");
}

/* FIPS 180-2, appendix B.3. */
TEST_ON_EACH_HOST(sha256)
{
    uint32x4_t state[2] = { 0 };

    for (unsigned i = 0; i < 8; i++)
        state[i / 4][i % 4] = root_of_prime(i, 2) >> 32;
    for (unsigned i = 0; i < 64; i++)
        sha256_constants[i] = root_of_prime(i, 3) >> 32;
    hash_a_million_letters(state, sha256_block);
    CHECK_STRING(hex(state, 32), "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0");
}

/* The check values by which CRCs are catalogued: those of "123456789". */
TEST_ON_EACH_HOST(crc32)
{
    uint64_t eight = 0x3837363534333231;

    OPAQUE(eight);
    CHECK_EQ(~__crc32b(__crc32d(UINT32_MAX, eight), '9'), 0xcbf43926);
    CHECK_EQ(~__crc32b(__crc32h(__crc32h(__crc32w(UINT32_MAX, eight), eight >> 32), eight >> 48), '9'), 0xcbf43926);
    CHECK_EQ(~__crc32cb(__crc32cd(UINT32_MAX, eight), '9'), 0xe3069283);
    CHECK_EQ(~__crc32cb(__crc32ch(__crc32ch(__crc32cw(UINT32_MAX, eight), eight >> 32), eight >> 48), '9'), 0xe3069283);
}
