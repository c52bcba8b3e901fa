/* What ops.def says about each operation, as data and as code. */
#include "tcg-lite/ir.h"

__extension__ typedef unsigned __int128 IrWide;
__extension__ typedef __int128 IrSignedWide;

#define IR_NEUTRAL(value) .has_neutral = true, .neutral = (value)
#define IR_NO_NEUTRAL .has_neutral = false

const IrOpInfo ir_op_info[IR_OP_COUNT] = {
#define IR_ARITHMETIC(op, classes, op_traits, neutral, value) \
    { .name = #op, .result = "i", .operands = (classes), .traits = (op_traits), .is_arithmetic = true, neutral },
#define IR_OP(op, result_class, classes, op_traits) \
    { .name = #op, .result = (result_class), .operands = (classes), .traits = (op_traits) },
#include "tcg-lite/ops.def"
#undef IR_ARITHMETIC
#undef IR_OP
};

static uint64_t ir_reverse_bits(uint64_t value)
{
    uint64_t reversed = 0;
    for (unsigned bit = 0; bit < 64; bit++)
        reversed = reversed << 1 | (value >> bit & 1);
    return reversed;
}

uint64_t ir_eval(IrOp op, IrType type, uint64_t a, uint64_t b)
{
    unsigned bits = ir_type_bits(type);
    int64_t sa = type == IR_I32 ? (int32_t)a : (int64_t)a, sb = type == IR_I32 ? (int32_t)b : (int64_t)b;

    a = ir_truncate(type, a);
    b = ir_truncate(type, b);
    switch (op) {
#define IR_ARITHMETIC(name, operands, traits, neutral, value) \
    case IR_OP_##name:                                        \
        return ir_truncate(type, (uint64_t)(value));
#define IR_OP(name, result, operands, traits)
#include "tcg-lite/ops.def"
#undef IR_ARITHMETIC
#undef IR_OP
    default:
        __builtin_trap();
    }
}
