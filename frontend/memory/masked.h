/*
 * What the models share for accesses that leave out some bytes, or all. IR cannot branch round an access, so the access
 * is always made, but at CpuState.spare if it must not touch memory. A helper then moves the wanted bytes in pieces.
 */
#pragma once

#include "frontend/memory/access.h"

/* Moves one piece between memory and `bytes`, in one direction and in the way of one model. It may fault. */
typedef void PieceMover(CpuState *cpu, uint64_t address, unsigned size, void *bytes);

/* For place_masked(): emits the helper, which yields the spare place. With `unless_full`, a full mask skips that. */
IrValue masked_place_by_pieces(Translator *t, const MemoryAccess *access, IrValue value, PieceMover *mover,
                               bool unless_full);
/* A vector that is zero only if the mask leaves out nothing. */
IrValue masked_left_out(Translator *t, const MemoryAccess *access);

/* ---- For helpers ---- */

/* A bit for each byte of a mask. */
static inline unsigned masked_bits(IrVector mask)
{
    const uint64_t top_bits = 0x8080808080808080, gather = 0x0002040810204081;
    return (mask.u64[0] & top_bits) * gather >> 56 | (mask.u64[1] & top_bits) * gather >> 56 << 8;
}

typedef struct Piece {
    unsigned offset, size;
} Piece;

/* Removes from `bits`, which is not zero, its first piece: the largest that is aligned within the vector. */
static inline Piece masked_take_piece(unsigned *bits)
{
    unsigned offset = __builtin_ctz(*bits), run = __builtin_ctz(~(*bits >> offset));
    unsigned size = 1U << __builtin_ctz(offset | 1U << (31 - __builtin_clz(run)));

    *bits &= ~0U << (offset + size);
    return (Piece){ offset, size };
}

/* Moves the bytes whose bits are set. Before each piece it sets CpuState.last_address. */
void masked_move(CpuState *cpu, PieceMover *mover, uint64_t address, unsigned bits, IrVector *value);
