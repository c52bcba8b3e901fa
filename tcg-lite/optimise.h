#pragma once

#include "tcg-lite/ir.h"

/*
 * Drops what has no effect on precise state, and notes what the back end needs: where each value and the flags die,
 * and in which variable a value may be computed.
 */
void ir_optimise(IrRegion *ir);

/* Whether the flags may be read after the edge. Valid after ir_optimise(). */
static inline bool ir_edge_needs_flags(const IrRegion *ir, const IrEdge *edge)
{
    return edge->kind == IR_TO_BLOCK ? ir->blocks[edge->block].flags_live : !edge->flags_dead;
}
