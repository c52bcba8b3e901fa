#include "tcg-lite/flags.h"

#include "tcg-lite/ir.h"

static unsigned sign_and_zero(bool wide, uint64_t result)
{
    uint64_t top_aligned = wide ? result : result << 32;
    return (top_aligned >> 63 ? IR_FLAG_N : 0) | (top_aligned == 0 ? IR_FLAG_Z : 0);
}

unsigned ir_flags_of_sum(bool wide, uint64_t a, uint64_t b, bool carry)
{
    unsigned top = wide ? 63 : 31;
    uint64_t sum = a + b + carry;
    uint64_t carries = (a & b) | ((a | b) & ~sum), overflows = (a ^ sum) & (b ^ sum);

    return sign_and_zero(wide, sum) | (carries >> top & 1 ? IR_FLAG_C : 0) | (overflows >> top & 1 ? IR_FLAG_V : 0);
}

unsigned ir_flags_of_float(bool unordered, bool less, bool equal)
{
    return unordered ? IR_FLAG_C | IR_FLAG_V : less ? IR_FLAG_N : equal ? IR_FLAG_Z | IR_FLAG_C : IR_FLAG_C;
}

unsigned ir_flags_value(const IrFlags *flags)
{
    bool wide = flags->how & IR_FLAGS_WIDE;
    uint64_t a = flags->a, b = flags->b;

    if (flags->how & IR_FLAGS_IMMEDIATE)
        b = (int32_t)flags->how >> IR_FLAGS_IMMEDIATE_SHIFT;
    switch ((IrFlagsKind)(flags->how & IR_FLAGS_KIND_MASK)) {
    case IR_FLAGS_IMAGE:
        break;
    case IR_FLAGS_BORROW:
        a ^= IR_IMAGE_C;
        break;
    case IR_FLAGS_FLOAT:
        return ir_flags_of_float(a & IR_IMAGE_UNORDERED, a & IR_IMAGE_C, a & IR_IMAGE_Z);
    case IR_FLAGS_SUB:
        return ir_flags_of_sum(wide, a, ~b, true);
    case IR_FLAGS_ADD:
        return ir_flags_of_sum(wide, a, b, false);
    case IR_FLAGS_AND:
        return sign_and_zero(wide, a & b);
    case IR_FLAGS_DIFFERENCE:
        return ir_flags_of_sum(wide, a + b, ~b, true);
    case IR_FLAGS_SUM:
        return ir_flags_of_sum(wide, a - b, b, false);
    }
    return (a & IR_IMAGE_N ? IR_FLAG_N : 0) | (a & IR_IMAGE_Z ? IR_FLAG_Z : 0) | (a & IR_IMAGE_C ? IR_FLAG_C : 0) |
           (a & IR_IMAGE_V ? IR_FLAG_V : 0);
}

IrFlags ir_flags_from_value(unsigned flag_bits)
{
    uint64_t image = (flag_bits & IR_FLAG_N ? IR_IMAGE_N : 0) | (flag_bits & IR_FLAG_Z ? IR_IMAGE_Z : 0) |
                     (flag_bits & IR_FLAG_C ? IR_IMAGE_C : 0) | (flag_bits & IR_FLAG_V ? IR_IMAGE_V : 0);
    return (IrFlags){ .a = image, .how = IR_FLAGS_IMAGE };
}

bool ir_condition_holds(IrCondition condition, unsigned flag_bits)
{
    bool n = flag_bits & IR_FLAG_N, z = flag_bits & IR_FLAG_Z, c = flag_bits & IR_FLAG_C, v = flag_bits & IR_FLAG_V;
    const bool holds[] = { z, c, n, v, c && !z, n == v, n == v && !z, true };

    return holds[condition / 2] != (condition & 1);
}
