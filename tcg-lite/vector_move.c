/*
 * Operations that only move bytes. Seeing where each byte of a result comes from shows which are zero, and lets a
 * chain of moves with one source become a single shuffle, or nothing.
 */
#include "tcg-lite/float.h"
#include "tcg-lite/vector_internal.h"

#include <string.h>

enum {
    ALL_BYTES = UINT16_MAX,
    ZERO_SEARCH_DEPTH = 4,
    TRACE_DEPTH = 3,
};

/* One byte of a vector; a zero if `value` is IR_NONE. */
typedef struct Byte {
    IrValue value;
    uint8_t index;
} Byte;

static unsigned low_bytes(IrSize size)
{
    return (1U << (1U << size)) - 1;
}

static unsigned zero_bytes_of(const IrVector *constant)
{
    unsigned zeros = 0;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
        zeros |= (unsigned)(constant->u8[i] == 0) << i;
    return zeros;
}

static bool is_move(const IrRegion *ir, const IrInst *inst)
{
    switch (inst->op) {
    case IR_OP_vshuffle:
        return ir_vector_constant(ir, inst->args[1]) != NULL;
    case IR_OP_vshl:
    case IR_OP_vshr:
        return inst->imm % 8 == 0;
    case IR_OP_vlow:
    case IR_OP_vzip_low:
    case IR_OP_vzip_high:
    case IR_OP_vwindow:
    case IR_OP_vblend:
    case IR_OP_vpick:
    case IR_OP_vcopy_lane:
        return true;
    default:
        return false;
    }
}

/* Runs a move on numbered bytes, to see where they go. */
static void find_sources(const IrRegion *ir, const IrInst *move, Byte sources[IR_VECTOR_BYTES])
{
    IrVector operands[IR_MAX_ARGS] = { { .u8 = { 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16 } },
                                       { .u8 = { 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32 } } };
    if (move->op == IR_OP_vshuffle)
        operands[1] = *ir_vector_constant(ir, move->args[1]);
    IrVector moved = ir_eval_vector(move, operands);

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        sources[i] = (Byte){ IR_NONE, 0 };
        if (moved.u8[i] == 0)
            continue;
        Byte byte = { move->args[(moved.u8[i] - 1) / IR_VECTOR_BYTES], (moved.u8[i] - 1) % IR_VECTOR_BYTES };
        const IrVector *constant = ir_vector_constant(ir, byte.value);
        if (!constant || constant->u8[byte.index] != 0)
            sources[i] = byte;
    }
}

/* Keeps the bits of those lanes whose bytes are all in the set. */
static unsigned whole_lanes(IrSize lane, unsigned bytes)
{
    unsigned whole = 0;

    for (unsigned one = low_bytes(lane); one <= ALL_BYTES; one <<= 1U << lane)
        whole |= (bytes & one) == one ? one : 0;
    return whole;
}

static unsigned zero_bytes_of_helper(const IrHelper *helper)
{
    if (helper->traits & IR_HELPER_LOW_32)
        return ALL_BYTES & ~low_bytes(IR_SIZE_32);
    return helper->traits & IR_HELPER_LOW_64 ? ALL_BYTES & ~low_bytes(IR_SIZE_64) : 0;
}

static unsigned zero_bytes(const IrRegion *ir, IrValue value, unsigned depth);

static unsigned zero_bytes_of_move(const IrRegion *ir, const IrInst *move, unsigned depth)
{
    unsigned of_a = zero_bytes(ir, move->args[0], depth);
    unsigned of_b = move->args[1] == IR_NONE ? 0 : zero_bytes(ir, move->args[1], depth);
    unsigned zeros = 0;
    Byte sources[IR_VECTOR_BYTES];

    find_sources(ir, move, sources);
    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        unsigned known = sources[i].value == IR_NONE ? ALL_BYTES : sources[i].value == move->args[0] ? of_a : of_b;
        zeros |= (known >> sources[i].index & 1) << i;
    }
    return zeros;
}

static unsigned zero_bytes(const IrRegion *ir, IrValue value, unsigned depth)
{
    const IrInst *inst = &ir->insts[value];
    IrValue a = inst->args[0], b = inst->args[1];

    switch (inst->op) {
    case IR_OP_vconst:
        return zero_bytes_of(inst->vector);
    case IR_OP_load:
        return ALL_BYTES & ~low_bytes(inst->access.size);
    case IR_OP_to_vector:
    case IR_OP_vlow:
        return ALL_BYTES & ~low_bytes(inst->aux);
    case IR_OP_helper:
        return zero_bytes_of_helper(inst->helper);
    case IR_OP_helper_if:
        return zero_bytes_of_helper(inst->helper) & zero_bytes(ir, inst->args[IR_ARG_USUAL], depth);
    default:
        break;
    }
    if (ir_is_float_op(inst->op))
        return ALL_BYTES & ~low_bytes(ir_float_width(inst));
    if (depth-- == 0)
        return 0;

    switch (inst->op) {
    case IR_OP_vand:
        return zero_bytes(ir, a, depth) | zero_bytes(ir, b, depth);
    case IR_OP_vandn:
        return zero_bytes(ir, a, depth);
    case IR_OP_vor:
    case IR_OP_vxor:
    case IR_OP_vchoose:
    case IR_OP_select:
        return zero_bytes(ir, a, depth) & zero_bytes(ir, b, depth);
    case IR_OP_vadd:
    case IR_OP_vsub:
    case IR_OP_vadd_ssat:
    case IR_OP_vadd_usat:
    case IR_OP_vsub_ssat:
    case IR_OP_vsub_usat:
    case IR_OP_vsmin:
    case IR_OP_vsmax:
    case IR_OP_vumin:
    case IR_OP_vumax:
    case IR_OP_vaverage:
    case IR_OP_vgt:
        return whole_lanes(inst->aux, zero_bytes(ir, a, depth) & zero_bytes(ir, b, depth));
    case IR_OP_vmul:
        return whole_lanes(inst->aux, zero_bytes(ir, a, depth)) | whole_lanes(inst->aux, zero_bytes(ir, b, depth));
    case IR_OP_vabs:
    case IR_OP_vshl:
    case IR_OP_vshr:
    case IR_OP_vsar:
    case IR_OP_vshl_each:
    case IR_OP_vshr_each:
    case IR_OP_vsar_each:
        return whole_lanes(inst->aux, zero_bytes(ir, a, depth));
    case IR_OP_vpack_ssat:
    case IR_OP_vpack_usat:
        return zero_bytes(ir, b, depth) == ALL_BYTES ? ALL_BYTES & ~low_bytes(IR_SIZE_64) : 0;
    case IR_OP_vinsert:
        return zero_bytes(ir, a, depth) & ~(low_bytes(inst->aux) << (inst->imm << inst->aux));
    default:
        return is_move(ir, inst) ? zero_bytes_of_move(ir, inst, depth) : 0;
    }
}

unsigned ir_vzero_bytes(const IrRegion *ir, IrValue a)
{
    return zero_bytes(ir, a, ZERO_SEARCH_DEPTH);
}

IrValue ir_vonly_low(const IrRegion *ir, IrSize size, IrValue a)
{
    const IrInst *inst = &ir->insts[a];

    return inst->op == IR_OP_vlow && inst->aux >= size && ir_is_within_reach(ir, a) ? inst->args[0] : a;
}

/* The one value that all the bytes come from, or IR_NONE. */
static IrValue sole_source(const Byte bytes[IR_VECTOR_BYTES])
{
    IrValue source = IR_NONE;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        if (bytes[i].value != IR_NONE && source != IR_NONE && bytes[i].value != source)
            return IR_NONE;
        if (bytes[i].value != IR_NONE)
            source = bytes[i].value;
    }
    return source;
}

static IrValue gather(IrRegion *ir, IrValue source, const Byte bytes[IR_VECTOR_BYTES])
{
    IrVector pattern;
    unsigned kept = 0, zeroed = 0;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        pattern.u8[i] = bytes[i].value == IR_NONE ? IR_ZERO_BYTE : bytes[i].index;
        kept |= (unsigned)(pattern.u8[i] == i) << i;
        zeroed |= (unsigned)(pattern.u8[i] == IR_ZERO_BYTE) << i;
    }
    if ((kept | zeroed) == ALL_BYTES) {
        if (zeroed == 0 || (zeroed & ~ir_vzero_bytes(ir, source)) == 0)
            return source;
        for (IrSize size = IR_SIZE_8; size < IR_SIZE_128; size++) {
            if (kept == low_bytes(size))
                return ir_emit_vector(ir, (IrInst){ .op = IR_OP_vlow, .aux = size, .args = { source } });
        }
    }
    return ir_emit_vector(ir, (IrInst){ .op = IR_OP_vshuffle, .args = { source, ir_vconst(ir, pattern) } });
}

/* Follows each byte back through one more move. Returns false if none came from one. */
static bool trace_back(const IrRegion *ir, Byte bytes[IR_VECTOR_BYTES])
{
    unsigned traced = 0;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        IrValue value = bytes[i].value;
        if (traced >> i & 1 || value == IR_NONE || !is_move(ir, &ir->insts[value]) || !ir_is_within_reach(ir, value))
            continue;
        Byte sources[IR_VECTOR_BYTES];
        find_sources(ir, &ir->insts[value], sources);
        for (unsigned j = i; j < IR_VECTOR_BYTES; j++) {
            if (!(traced >> j & 1) && bytes[j].value == value) {
                bytes[j] = sources[bytes[j].index];
                traced |= 1U << j;
            }
        }
    }
    return traced != 0;
}

IrValue ir_simplify_move(IrRegion *ir, const IrInst *inst)
{
    if (!is_move(ir, inst))
        return IR_NONE;

    Byte bytes[IR_VECTOR_BYTES], earliest[IR_VECTOR_BYTES];
    IrValue source = IR_NONE;
    unsigned depth = 0;

    find_sources(ir, inst, bytes);
    do {
        if (sole_source(bytes) != IR_NONE) {
            source = sole_source(bytes);
            memcpy(earliest, bytes, sizeof earliest);
        }
    } while (depth++ < TRACE_DEPTH && trace_back(ir, bytes));
    return source != IR_NONE ? gather(ir, source, earliest) : IR_NONE;
}

IrValue ir_vlow(IrRegion *ir, IrSize size, IrValue a)
{
    if (size == IR_SIZE_128 || ir_vis_zero_above(ir, size, a))
        return a;
    /* The common case, which need not pay for tracing each byte. */
    if (!ir_vector_constant(ir, a) && !is_move(ir, &ir->insts[a]))
        return ir_emit_vector(ir, (IrInst){ .op = IR_OP_vlow, .aux = size, .args = { a } });
    return ir_vop(ir, IR_OP_vlow, size, a, IR_NONE);
}

IrValue ir_vshuffle(IrRegion *ir, IrValue a, IrVector pattern)
{
    return ir_vop(ir, IR_OP_vshuffle, IR_SIZE_8, a, ir_vconst(ir, pattern));
}

/* The first `count` lanes are those from `first` on, `stride` apart. The rest are zero. */
static IrValue take_lanes(IrRegion *ir, IrSize lane, IrValue a, unsigned first, unsigned stride, unsigned count)
{
    IrVector pattern;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        unsigned index = i >> lane, byte = i - (index << lane);
        pattern.u8[i] = index < count ? ((first + index * stride) << lane) + byte : IR_ZERO_BYTE;
    }
    return ir_vshuffle(ir, a, pattern);
}

IrValue ir_vpermute32(IrRegion *ir, IrValue a, unsigned order)
{
    return ir_vop_imm(ir, IR_OP_vpick, IR_SIZE_32, a, a, order);
}

IrValue ir_vwindow(IrRegion *ir, IrValue a, IrValue b, unsigned first)
{
    return ir_vop_imm(ir, IR_OP_vwindow, IR_SIZE_8, a, b, first);
}

IrValue ir_valternate(IrRegion *ir, IrSize lane, IrValue a, IrValue b)
{
    return ir_vop_imm(ir, IR_OP_vblend, lane, a, b, 0xaaaaU >> (16 - ir_lane_count(lane)));
}

IrValue ir_vdeal(IrRegion *ir, IrSize lane, unsigned piles, IrValue a)
{
    IrVector pattern;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++) {
        unsigned index = i >> lane, byte = i - (index << lane);
        pattern.u8[index % piles * (IR_VECTOR_BYTES / piles) + (index / piles << lane) + byte] = i;
    }
    return ir_vshuffle(ir, a, pattern);
}

IrValue ir_vunzip(IrRegion *ir, IrSize lane, bool odd, IrValue a, IrValue b)
{
    if (lane == IR_SIZE_64)
        return odd ? ir_vzip_high(ir, lane, a, b) : ir_vzip_low(ir, lane, a, b);
    if (lane == IR_SIZE_32)
        return ir_vop_imm(ir, IR_OP_vpick, lane, a, b, odd ? IR_PICK(1, 3, 1, 3) : IR_PICK(0, 2, 0, 2));

    /* The two unzips of a pair share the dealing. */
    IrValue dealt = ir_vdeal(ir, lane, 2, a);
    return ir_vop(ir, odd ? IR_OP_vzip_high : IR_OP_vzip_low, IR_SIZE_64, dealt, ir_vdeal(ir, lane, 2, b));
}

IrValue ir_vwiden(IrRegion *ir, IrSize lane, bool is_signed, bool high, IrValue a)
{
    if (!is_signed)
        return ir_vop(ir, high ? IR_OP_vzip_high : IR_OP_vzip_low, lane, a, ir_vzero(ir));
    IrValue half = high ? ir_vzip_high(ir, IR_SIZE_64, a, a) : ir_vonly_low(ir, IR_SIZE_64, a);
    return ir_vop(ir, IR_OP_vsext, lane, half, IR_NONE);
}

IrValue ir_vnarrow(IrRegion *ir, IrSize lane, IrValue a)
{
    return take_lanes(ir, lane, a, 0, 2, ir_lane_count(lane) / 2);
}

IrValue ir_vbroadcast_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned index)
{
    return take_lanes(ir, lane, a, index, 0, ir_lane_count(lane));
}

IrValue ir_vbroadcast(IrRegion *ir, IrSize lane, IrValue integer)
{
    if (ir_is_const(ir, integer))
        return ir_vsplat(ir, lane, ir->insts[integer].imm);
    return ir_vbroadcast_lane(ir, lane, ir_to_vector(ir, lane == IR_SIZE_64 ? IR_I64 : IR_I32, integer), 0);
}

IrValue ir_visolate_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned index)
{
    return index == 0 ? ir_vlow(ir, lane, a) : take_lanes(ir, lane, a, index, 0, 1);
}

IrValue ir_vcopy_lane(IrRegion *ir, IrSize lane, IrValue a, unsigned to, IrValue b, unsigned from)
{
    return ir_vop_imm(ir, IR_OP_vcopy_lane, lane, a, from == 0 ? ir_vonly_low(ir, lane, b) : b, to + 16 * from);
}

IrValue ir_vinsert(IrRegion *ir, IrSize lane, IrValue a, unsigned index, IrValue integer)
{
    return ir_vop_imm(ir, IR_OP_vinsert, lane, a, integer, index);
}

IrValue ir_vextract(IrRegion *ir, IrSize lane, IrValue a, unsigned index)
{
    if (index == 0)
        a = ir_vonly_low(ir, lane, a);
    if (index == 0 && lane >= IR_SIZE_32)
        return ir_from_vector(ir, lane == IR_SIZE_64 ? IR_I64 : IR_I32, a);
    return ir_vop_imm(ir, IR_OP_vextract, lane, a, IR_NONE, index);
}
