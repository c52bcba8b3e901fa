/* Operations that take lanes to other places. */
#include "frontend/simd/lanes.h"

#include <string.h>

/* Three vectors do not halve, so each result takes its bytes from all three. */
static Vectors regroup_triples(IrRegion *ir, IrSize size, bool to_memory, Vectors from)
{
    IrVector patterns[3][3];
    Vectors to = { 0 };

    memset(patterns, IR_ZERO_BYTE, sizeof patterns);
    for (unsigned offset = 0; offset < 3 * IR_VECTOR_BYTES; offset++) {
        unsigned element = offset >> size, member = element % 3;
        unsigned in_register = (element / 3 << size) + offset % (1U << size);
        unsigned piece = offset / IR_VECTOR_BYTES, in_piece = offset % IR_VECTOR_BYTES;
        if (to_memory)
            patterns[piece][member].u8[in_piece] = in_register;
        else
            patterns[member][piece].u8[in_register] = in_piece;
    }
    for (unsigned i = 0; i < 3; i++) {
        to.v[i] = ir_vzero(ir);
        for (unsigned j = 0; j < 3; j++)
            to.v[i] = ir_vor(ir, to.v[i], ir_vshuffle(ir, from.v[j], patterns[i][j]));
    }
    return to;
}

/* Each round parts the even lanes from the odd. Two rounds make four parts. */
Vectors lanes_deinterleave(IrRegion *ir, IrSize size, unsigned members, Vectors vectors)
{
    if (members == 3)
        return regroup_triples(ir, size, false, vectors);
    /* Large lanes are cheaper to part, so first gather each member's small ones. */
    if (members == 4 && size < IR_SIZE_32) {
        for (unsigned i = 0; i < members; i++)
            vectors.v[i] = ir_vdeal(ir, size, members, vectors.v[i]);
        size = IR_SIZE_32;
    }
    for (unsigned round = 1; round < members; round *= 2) {
        Vectors from = vectors;
        for (size_t i = 0; i < members / 2; i++) {
            vectors.v[i] = ir_vunzip(ir, size, false, from.v[2 * i], from.v[2 * i + 1]);
            vectors.v[i + members / 2] = ir_vunzip(ir, size, true, from.v[2 * i], from.v[2 * i + 1]);
        }
    }
    return vectors;
}

Vectors lanes_interleave(IrRegion *ir, IrSize size, unsigned members, Vectors vectors)
{
    if (members == 3)
        return regroup_triples(ir, size, true, vectors);
    for (unsigned round = 1; round < members; round *= 2) {
        Vectors from = vectors;
        for (size_t i = 0; i < members / 2; i++) {
            vectors.v[2 * i] = ir_vzip_low(ir, size, from.v[i], from.v[i + members / 2]);
            vectors.v[2 * i + 1] = ir_vzip_high(ir, size, from.v[i], from.v[i + members / 2]);
        }
    }
    return vectors;
}

IrValue lanes_transpose(IrRegion *ir, IrSize size, bool odd, IrValue n, IrValue m)
{
    if (size == IR_SIZE_64)
        return ir_vunzip(ir, size, odd, n, m);
    if (odd)
        n = ir_vshr(ir, size + 1, n, ir_lane_bits(size));
    else
        m = ir_vshl(ir, size + 1, m, ir_lane_bits(size));
    return ir_valternate(ir, size, n, m);
}

IrValue lanes_reverse(IrRegion *ir, IrSize size, IrSize container, IrValue n)
{
    IrVector pattern;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
        pattern.u8[i] = i ^ ((1U << container) - (1U << size));
    return ir_vshuffle(ir, n, pattern);
}

/* Folds the upper half onto the lower, until only lane 0 is left. */
IrValue lanes_reduce(Lanes lanes, LaneOp op, IrValue n)
{
    for (IrSize width = lanes.width; width > lanes.size; width--) {
        IrValue upper = width == IR_SIZE_128 ? ir_vzip_high(lanes.ir, IR_SIZE_64, n, n)
                                             : ir_vshr(lanes.ir, width, n, ir_lane_bits(width) / 2);
        n = lanes_binary(lanes, op, n, upper);
    }
    return n;
}
