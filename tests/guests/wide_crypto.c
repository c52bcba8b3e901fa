/* SHA-512, SHA-3, SM3 and SM4, built from their instructions and checked on their published vectors. */
#include "tests/guests/crypto_test.h"

#include <arm_neon.h>

/* The state is (A B), (C D), (E F), (G H). */
static void sha512_block(uint64x2_t state[4], uint64x2_t w[8], const uint64_t constants[80])
{
    uint64x2_t ab = state[0], cd = state[1], ef = state[2], gh = state[3];

#pragma GCC unroll 8
    for (unsigned i = 0; i < 40; i++) {
        uint64x2_t words = w[i % 8] + vld1q_u64(&constants[2 * i]);
        uint64x2_t sums = vsha512hq_u64(vextq_u64(words, words, 1) + gh, vextq_u64(ef, gh, 1), vextq_u64(cd, ef, 1));
        uint64x2_t next = vsha512h2q_u64(sums, cd, ab);
        gh = ef;
        ef = cd + sums;
        cd = ab;
        ab = next;
        w[i % 8] = vsha512su1q_u64(vsha512su0q_u64(w[i % 8], w[(i + 1) % 8]), w[(i + 7) % 8],
                                   vextq_u64(w[(i + 4) % 8], w[(i + 5) % 8], 1));
    }
    state[0] += ab;
    state[1] += cd;
    state[2] += ef;
    state[3] += gh;
}

/* FIPS 180-2, appendix C.3. The last block is half full. */
TEST_ON_EACH_HOST(sha512)
{
    uint64_t constants[80];
    uint64x2_t state[4], words[8];

    for (unsigned i = 0; i < 80; i++)
        constants[i] = root_of_prime(i, 3);
    for (unsigned i = 0; i < 4; i++)
        state[i] = (uint64x2_t){ root_of_prime(2 * i, 2), root_of_prime(2 * i + 1, 2) };
    for (unsigned i = 0; i < MILLION / sizeof words; i++) {
        memset(words, 'a', sizeof words);
        sha512_block(state, words, constants);
    }
    memset(words, 0, sizeof words);
    memset(words, 'a', MILLION % sizeof words);
    words[4][0] = 1UL << 63;
    words[7][1] = 8 * MILLION;
    sha512_block(state, words, constants);
    for (unsigned i = 0; i < 4; i++)
        state[i] = (uint64x2_t)vrev64q_u8((uint8x16_t)state[i]);
    CHECK_STRING(hex(state, 64), "e718483d0ce769644e2e42c7bc15b4638e1f98b13b2044285632a803afa973eb"
                                 "de0ff244877ea60a4cb0432ce577c31beb009c5c2c49aa2e4eadb217ad8cc09b");
}

/* Lane x + 5y goes to y + 5(2x + 3y). XAR takes its rotation as a constant. */
#define RHO_PI(x, y, left) \
    moved[(y) + 5 * ((2 * (x) + 3 * (y)) % 5)] = vxarq_u64(a[(x) + 5 * (y)], d[x], (64 - (left)) % 64);
#define RHO_PI_ROW(y, r0, r1, r2, r3, r4) \
    RHO_PI(0, y, r0) RHO_PI(1, y, r1) RHO_PI(2, y, r2) RHO_PI(3, y, r3) RHO_PI(4, y, r4)

static void keccak(uint64x2_t a[25])
{
    for (unsigned round = 0, lfsr = 1; round < 24; round++) {
        uint64x2_t c[5], d[5], moved[25];
        for (unsigned x = 0; x < 5; x++)
            c[x] = veor3q_u64(veor3q_u64(a[x], a[x + 5], a[x + 10]), a[x + 15], a[x + 20]);
        for (unsigned x = 0; x < 5; x++)
            d[x] = vrax1q_u64(c[(x + 4) % 5], c[(x + 1) % 5]);
        RHO_PI_ROW(0, 0, 1, 62, 28, 27)
        RHO_PI_ROW(1, 36, 44, 6, 55, 20)
        RHO_PI_ROW(2, 3, 10, 43, 25, 39)
        RHO_PI_ROW(3, 41, 45, 15, 21, 8)
        RHO_PI_ROW(4, 18, 2, 61, 56, 14)
        for (unsigned i = 0; i < 25; i++)
            a[i] = vbcaxq_u64(moved[i], moved[i / 5 * 5 + (i + 2) % 5], moved[i / 5 * 5 + (i + 1) % 5]);
        for (unsigned j = 0; j < 7; j++, lfsr = lfsr << 1 ^ (lfsr >> 7) * 0x171)
            a[0] ^= (uint64_t)(lfsr & 1) << ((1 << j) - 1);
    }
}

/* NIST's examples for SHA3-256, one in each lane: the empty message and "abc". */
TEST_ON_EACH_HOST(sha3)
{
    uint64x2_t state[25] = { { 0x06, 0x06636261 }, [16] = { 1UL << 63, 1UL << 63 } };

    OPAQUE(state);
    keccak(state);
    uint64x2x2_t low = { { vzip1q_u64(state[0], state[1]), vzip1q_u64(state[2], state[3]) } };
    uint64x2x2_t high = { { vzip2q_u64(state[0], state[1]), vzip2q_u64(state[2], state[3]) } };
    CHECK_STRING(hex(&low, 32), "a7ffc6f8bf1ed76651c14756a061d662f580ff4de43b49fa82d80a4b80f8434a");
    CHECK_STRING(hex(&high, 32), "3a985da74fe225b2045c172d6bd390bd855f086e3e9d525b46bfe24511431532");
}

static uint32x4_t reverse_bytes(uint32x4_t words)
{
    uint8x16_t halves = vrev64q_u8((uint8x16_t)words);
    return (uint32x4_t)vextq_u8(halves, halves, 8);
}

#define SM3_ROUND(first, second, j)                                       \
    {                                                                     \
        uint32x4_t ss1 = vsm3ss1q_u32(abcd, vdupq_n_u32(constant), efgh); \
        abcd = first(abcd, ss1, w[i % 4] ^ w[(i + 1) % 4], j);            \
        efgh = second(efgh, ss1, w[i % 4], j);                            \
        constant = constant << 1 | constant >> 31;                        \
    }
#define SM3_ROUNDS(first, second) \
    SM3_ROUND(first, second, 0) SM3_ROUND(first, second, 1) SM3_ROUND(first, second, 2) SM3_ROUND(first, second, 3)

static void sm3_block(uint32x4_t state[2], uint32x4_t w[4])
{
    uint32x4_t abcd = state[0], efgh = state[1];
    uint32_t constant = 0x79cc4519;

    for (unsigned i = 0; i < 16; i++) {
        uint32x4_t w0 = w[i % 4], w4 = w[(i + 1) % 4], w8 = w[(i + 2) % 4], w12 = w[(i + 3) % 4];
        constant = i == 4 ? 0x9d8a7a87 : constant;
        if (i < 4) {
            SM3_ROUNDS(vsm3tt1aq_u32, vsm3tt2aq_u32)
        } else {
            SM3_ROUNDS(vsm3tt1bq_u32, vsm3tt2bq_u32)
        }
        uint32x4_t part = vsm3partw1q_u32(w0, vextq_u32(w4, w8, 3), w12);
        w[i % 4] = vsm3partw2q_u32(part, vextq_u32(w8, w12, 2), vextq_u32(w0, w4, 3));
    }
    state[0] ^= abcd;
    state[1] ^= efgh;
}

/* GB/T 32905, example 1: "abc". */
TEST_ON_EACH_HOST(sm3)
{
    uint32x4_t state[2] = { { 0xda8a0600, 0x172442d7, 0x4914b2b9, 0x7380166f },
                            { 0xb0fb0e4e, 0xe38dee4d, 0x163138aa, 0xa96f30bc } };
    uint32x4_t words[4] = { { 0x61626380 }, [3] = { 0, 0, 0, 24 } };

    OPAQUE(words);
    sm3_block(state, words);
    state[0] = reverse_bytes(state[0]);
    state[1] = reverse_bytes(state[1]);
    CHECK_STRING(hex(state, 32), "66c7f0f462eeedd9d1f2d46bdc10e4e24167c4875cf2f7a2297da02b8f4ba8e0");
}

/* GB/T 32907, example 2: the key, encrypted a million times with itself. */
TEST_ON_EACH_HOST(sm4)
{
    uint32x4_t block = { 0x01234567, 0x89abcdef, 0xfedcba98, 0x76543210 }, keys[8];
    uint32x4_t key = block ^ (uint32x4_t) { 0xa3b1bac6, 0x56aa3350, 0x677d9197, 0xb27022dc };

    for (unsigned i = 0; i < 8; i++) {
        uint8x16_t order = { 3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12 };
        keys[i] = key = vsm4ekeyq_u32(key, (uint32x4_t)((order + (uint8_t)(16 * i)) * 7));
    }
    for (unsigned turn = 0; turn < MILLION; turn++) {
        for (unsigned i = 0; i < 8; i++)
            block = vsm4eq_u32(block, keys[i]);
        block = vrev64q_u32(vextq_u32(block, block, 2));
    }
    block = (uint32x4_t)vrev32q_u8((uint8x16_t)block);
    CHECK_STRING(hex(&block, 16), "595298c7c6fd271f0402f804c33d3f66");
}
