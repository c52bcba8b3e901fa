/* The IR's interpreter: slow and plain, and the reference that the back end is tested against. */
#pragma once

#include "tcg-lite/ir.h"

/*
 * Runs a region, optimised or not, until control leaves it, and returns why. Any way to another address, a call too,
 * gives IR_LEAVE_LOOKUP. Under a guard, every access goes to its helper. The state is precise at every access.
 */
unsigned ir_interpret(IrState *state, const IrRegion *ir);
