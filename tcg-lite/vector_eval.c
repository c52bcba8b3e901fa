/* The meaning of the vector operations: for the interpreter, for folding, and for a host that lacks one. */
#include "tcg-lite/vector_internal.h"

#include <glib.h>

__extension__ typedef __int128 Wide;
__extension__ typedef unsigned __int128 UnsignedWide;

uint64_t ir_lane(const IrVector *vector, IrSize lane, unsigned index)
{
    unsigned position = index * ir_lane_bits(lane);

    return vector->u64[position / 64] >> position % 64 & ir_lane_mask(lane);
}

int64_t ir_signed_lane(const IrVector *vector, IrSize lane, unsigned index)
{
    return (int64_t)((ir_lane(vector, lane, index) ^ ir_lane_sign(lane)) - ir_lane_sign(lane));
}

void ir_set_lane(IrVector *vector, IrSize lane, unsigned index, uint64_t value)
{
    unsigned position = index * ir_lane_bits(lane);
    uint64_t mask = ir_lane_mask(lane) << position % 64;
    uint64_t *word = &vector->u64[position / 64];

    *word = (*word & ~mask) | (value << position % 64 & mask);
}

IrVector ir_splat(IrSize lane, uint64_t value)
{
    uint64_t word = (value & ir_lane_mask(lane)) * (UINT64_MAX / ir_lane_mask(lane));

    return (IrVector){ .u64 = { word, word } };
}

static uint64_t saturate_signed(IrSize lane, Wide value)
{
    Wide limit = ir_lane_sign(lane);

    return (uint64_t)CLAMP(value, -limit, limit - 1);
}

static uint64_t saturate_unsigned(IrSize lane, Wide value)
{
    return (uint64_t)CLAMP(value, 0, (Wide)ir_lane_mask(lane));
}

/* Lane `index` of the first operand followed by the second. */
static int64_t lane_of_both(const IrVector *operands, IrSize lane, unsigned index)
{
    return ir_signed_lane(&operands[index / ir_lane_count(lane)], lane, index % ir_lane_count(lane));
}

static uint64_t eval_arithmetic(const IrInst *inst, const IrVector *operands, unsigned i)
{
    IrSize lane = inst->aux;
    unsigned bits = ir_lane_bits(lane);
    uint64_t a = ir_lane(&operands[0], lane, i), b = ir_lane(&operands[1], lane, i);
    int64_t sa = ir_signed_lane(&operands[0], lane, i), sb = ir_signed_lane(&operands[1], lane, i);
    uint64_t count = inst->op == IR_OP_vshl || inst->op == IR_OP_vshr || inst->op == IR_OP_vsar ? inst->imm : b;

    switch (inst->op) {
    case IR_OP_vand:
        return a & b;
    case IR_OP_vor:
        return a | b;
    case IR_OP_vxor:
        return a ^ b;
    case IR_OP_vandn:
        return a & ~b;
    case IR_OP_vadd:
        return a + b;
    case IR_OP_vsub:
        return a - b;
    case IR_OP_vadd_ssat:
        return saturate_signed(lane, (Wide)sa + sb);
    case IR_OP_vadd_usat:
        return saturate_unsigned(lane, (Wide)a + b);
    case IR_OP_vsub_ssat:
        return saturate_signed(lane, (Wide)sa - sb);
    case IR_OP_vsub_usat:
        return saturate_unsigned(lane, (Wide)a - b);
    case IR_OP_vsmin:
        return MIN(sa, sb);
    case IR_OP_vsmax:
        return MAX(sa, sb);
    case IR_OP_vumin:
        return MIN(a, b);
    case IR_OP_vumax:
        return MAX(a, b);
    case IR_OP_vaverage:
        return ((Wide)a + b + 1) >> 1;
    case IR_OP_vabs:
        return sa < 0 ? 0 - a : a;
    case IR_OP_veq:
        return a == b ? UINT64_MAX : 0;
    case IR_OP_vgt:
        return sa > sb ? UINT64_MAX : 0;
    case IR_OP_vmul:
        return a * b;
    case IR_OP_vsmulh:
        return (Wide)sa * sb >> bits;
    case IR_OP_vumulh:
        return (UnsignedWide)a * b >> bits;
    case IR_OP_vmul_fraction:
        return ((Wide)sa * sb + (ir_lane_sign(lane) >> 1)) >> (bits - 1);
    case IR_OP_vshl:
    case IR_OP_vshl_each:
        return count < bits ? a << count : 0;
    case IR_OP_vshr:
    case IR_OP_vshr_each:
        return count < bits ? a >> count : 0;
    case IR_OP_vsar:
    case IR_OP_vsar_each:
        return sa >> MIN(count, bits - 1);
    default:
        g_error("%s is not a vector operation", ir_op_info[inst->op].name);
    }
}

/* Lane i of a result whose lanes have the size that aux gives. */
static uint64_t eval_lane(const IrInst *inst, const IrVector *operands, unsigned i)
{
    IrSize lane = inst->aux;

    switch (inst->op) {
    case IR_OP_vlow:
        return i == 0 ? ir_lane(&operands[0], lane, 0) : 0;
    case IR_OP_vzip_low:
        return ir_lane(&operands[i % 2], lane, i / 2);
    case IR_OP_vzip_high:
        return ir_lane(&operands[i % 2], lane, (ir_lane_count(lane) + i) / 2);
    case IR_OP_vpack_ssat:
        return saturate_signed(lane, lane_of_both(operands, lane + 1, i));
    case IR_OP_vpack_usat:
        return saturate_unsigned(lane, lane_of_both(operands, lane + 1, i));
    case IR_OP_vblend:
        return ir_lane(&operands[inst->imm >> i & 1], lane, i);
    case IR_OP_vcopy_lane:
        return i == inst->imm % 16 ? ir_lane(&operands[1], lane, inst->imm / 16) : ir_lane(&operands[0], lane, i);
    case IR_OP_vinsert:
        return i == inst->imm ? operands[1].u64[0] : ir_lane(&operands[0], lane, i);
    case IR_OP_vextract:
        return i == 0 ? ir_lane(&operands[0], lane, inst->imm) : 0;
    default:
        return eval_arithmetic(inst, operands, i);
    }
}

/* Lane i of a result with wide lanes. */
static uint64_t eval_wide_lane(const IrInst *inst, const IrVector *a, const IrVector *b, unsigned i)
{
    IrSize lane = inst->aux;
    unsigned even = 2 * i, odd = even + 1;
    Wide b_even = ir_signed_lane(b, lane, even), b_odd = ir_signed_lane(b, lane, odd);

    switch (inst->op) {
    case IR_OP_vsext:
        return ir_signed_lane(a, lane, i);
    case IR_OP_vsmul_even:
        return ir_signed_lane(a, lane, even) * b_even;
    case IR_OP_vumul_even:
        return ir_lane(a, lane, even) * ir_lane(b, lane, even);
    case IR_OP_vdot:
        return ir_signed_lane(a, lane, even) * b_even + ir_signed_lane(a, lane, odd) * b_odd;
    default:
        return saturate_signed(lane + 1, ir_lane(a, lane, even) * b_even + ir_lane(a, lane, odd) * b_odd);
    }
}

IrVector ir_eval_vector(const IrInst *inst, const IrVector operands[IR_MAX_ARGS])
{
    const IrVector *a = &operands[0], *b = &operands[1];
    IrSize lane = inst->aux;
    IrVector result = { 0 };

    switch (inst->op) {
    case IR_OP_vshuffle:
        for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
            result.u8[i] = b->u8[i] & IR_ZERO_BYTE ? 0 : a->u8[b->u8[i] % IR_VECTOR_BYTES];
        return result;
    case IR_OP_vchoose:
        for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
            result.u8[i] = operands[2].s8[i] < 0 ? b->u8[i] : a->u8[i];
        return result;
    case IR_OP_vwindow:
        for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
            result.u8[i] = lane_of_both(operands, IR_SIZE_8, inst->imm + i);
        return result;
    case IR_OP_vpick:
        for (unsigned i = 0; i < 4; i++)
            result.u32[i] = operands[i / 2].u32[inst->imm >> 2 * i & 3];
        return result;
    case IR_OP_vbyte_signs:
        for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
            result.u64[0] |= (uint64_t)(a->s8[i] < 0) << i;
        return result;
    case IR_OP_vdistance:
        for (unsigned i = 0; i < ir_lane_count(lane); i++) {
            uint64_t x = ir_lane(a, lane, i), y = ir_lane(b, lane, i);
            result.u64[i * ir_lane_bits(lane) / 64] += MAX(x, y) - MIN(x, y);
        }
        return result;
    case IR_OP_vsext:
    case IR_OP_vsmul_even:
    case IR_OP_vumul_even:
    case IR_OP_vdot:
    case IR_OP_vdot_mixed:
        for (unsigned i = 0; i < ir_lane_count(lane + 1); i++)
            ir_set_lane(&result, lane + 1, i, eval_wide_lane(inst, a, b, i));
        return result;
    case IR_OP_vclmul:
    case IR_OP_crc32c:
    case IR_OP_aes_encrypt:
    case IR_OP_aes_encrypt_last:
    case IR_OP_aes_decrypt:
    case IR_OP_aes_decrypt_last:
    case IR_OP_aes_unmix:
    case IR_OP_sha1_rounds:
    case IR_OP_sha256_rounds:
    case IR_OP_sha256_sigma0:
    case IR_OP_sha256_sigma1:
        return ir_eval_crypto(inst, operands);
    default:
        for (unsigned i = 0; i < ir_lane_count(lane); i++)
            ir_set_lane(&result, lane, i, eval_lane(inst, operands, i));
        return result;
    }
}
