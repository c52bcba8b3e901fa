/* What the builder asks of the folder, beside ir_arithmetic() and ir_extend(). */
#pragma once

#include "tcg-lite/ir.h"

/* A value with the same low 32 bits, without an extension that an i32 operation has no need of. */
IrValue ir_low_half(const IrRegion *ir, IrValue value);
/* Fills in the base, index, scale and offset of an access. */
void ir_match_address(const IrRegion *ir, IrValue address, IrInst *access);
