/* Two registers that one atomic access moves, the first at the lower address. */
#pragma once

#include "frontend/memory/access.h"

static inline WideValue read_gpr_pair(Translator *t, bool is_64, unsigned first, unsigned second)
{
    IrValue low = read_gpr_or_zr(t, first), high = read_gpr_or_zr(t, second);
    if (is_64)
        return (WideValue){ low, high };
    low = ir_extend(t->ir, IR_I64, IR_SIZE_32, false, low);
    return (WideValue){ ir_or(t->ir, IR_I64, low, ir_shl_imm(t->ir, IR_I64, high, 32)), IR_NONE };
}

static inline void write_gpr_pair(Translator *t, unsigned first, unsigned second, WideValue value)
{
    if (value.high == IR_NONE) {
        value.high = ir_shr_imm(t->ir, IR_I64, value.low, 32);
        value.low = ir_extend(t->ir, IR_I64, IR_SIZE_32, false, value.low);
    }
    write_gpr_or_zr(t, first, value.low);
    write_gpr_or_zr(t, second, value.high);
}
