/* Predicates as values: the forms that they take, and the flags and counts that come from them. */
#include "frontend/sve/sve.h"

enum {
    PREDICATE_BITS = IR_VECTOR_BYTES
};

static size_t offset_of(unsigned number)
{
    return offsetof(CpuState, predicates.p) + number * sizeof(IrVector);
}

IrValue read_predicate(Translator *t, unsigned number)
{
    return ir_load_field(t->ir, IR_SIZE_128, offset_of(number));
}

void write_predicate(Translator *t, unsigned number, IrValue predicate, bool is_irregular)
{
    ir_store_field(t->ir, IR_SIZE_128, offset_of(number), predicate);
    t->irregular_predicates = (t->irregular_predicates & ~(1U << number)) | is_irregular << number;
}

IrValue active_lanes(Translator *t, IrSize size, unsigned pg)
{
    return spread_lane(t->ir, IR_SIZE_8, size, 0, read_predicate(t, pg));
}

IrValue lanes_as_predicate(IrRegion *ir, IrSize size, IrValue lanes)
{
    return ir_vand(ir, lanes, ir_vsplat(ir, size, UINT8_MAX));
}

IrValue element_is_active(Translator *t, IrSize size, unsigned pg, unsigned index)
{
    return ir_extend(t->ir, IR_I64, IR_SIZE_8, true, ir_load_field(t->ir, IR_SIZE_8, offset_of(pg) + (index << size)));
}

IrValue predicate_bits(Translator *t, IrSize size, unsigned number)
{
    return ir_vbyte_signs(t->ir, lanes_as_predicate(t->ir, size, read_predicate(t, number)));
}

IrValue predicate_from_bits(IrRegion *ir, IrValue bits)
{
    const IrVector byte_of_bit = { .u64 = { 0, 0x0101010101010101 } };
    IrValue weights = ir_vsplat(ir, IR_SIZE_64, 0x8040201008040201);
    IrValue bytes = ir_vshuffle(ir, ir_to_vector(ir, IR_I32, bits), byte_of_bit);

    return ir_veq(ir, IR_SIZE_8, ir_vand(ir, bytes, weights), weights);
}

IrValue any_bit(IrRegion *ir, IrValue bits)
{
    return ir_sar_imm(ir, IR_I64, ir_unary(ir, IR_OP_neg, IR_I64, bits), 63);
}

/* Of two numbers with no bit in common, the greater has the highest. */
IrValue last_is_set(IrRegion *ir, IrValue governing, IrValue bits)
{
    IrValue set = ir_and(ir, IR_I32, governing, bits);

    return ir_sar_imm(ir, IR_I64, ir_sub(ir, IR_I64, ir_xor(ir, IR_I32, governing, set), set), 63);
}

/*
 * The flags come from a subtraction, so that a branch can use the host's. Its result is zero if no bit is set, and
 * negative if the first is. It is made as x - 0, which sets C, or if the last bit is set as 0 - (-x), which clears it.
 */
void test_predicate(IrRegion *ir, IrValue governing, IrValue bits)
{
    IrValue set = ir_and(ir, IR_I32, bits, governing);
    IrValue first = ir_and(ir, IR_I32, set, ir_unary(ir, IR_OP_neg, IR_I32, governing));
    IrValue negated = ir_sub(ir, IR_I64, ir_shl_imm(ir, IR_I64, first, PREDICATE_BITS), set);
    IrValue subtracted = ir_and(ir, IR_I64, negated, last_is_set(ir, governing, bits));

    ir_with_flags(ir, IR_OP_subs, IR_I64, ir_sub(ir, IR_I64, subtracted, negated), subtracted);
}

IrValue count_active(IrRegion *ir, IrSize size, IrValue predicate)
{
    IrValue ones = ir_vand(ir, predicate, ir_vsplat(ir, size, 1));
    IrValue halves = ir_vop(ir, IR_OP_vdistance, IR_SIZE_8, ones, ir_vzero(ir));

    return ir_from_vector(ir, IR_I32, ir_vadd(ir, IR_SIZE_64, halves, ir_vzip_high(ir, IR_SIZE_64, halves, halves)));
}

unsigned pattern_count(IrSize size, unsigned pattern)
{
    enum {
        POW2 = 0,
        VL8 = 8,
        VL16,
        MUL4 = 29,
        MUL3,
        ALL
    };
    unsigned elements = ir_lane_count(size), fixed = pattern == VL16 ? 16 : pattern <= VL8 ? pattern : 0;

    switch (pattern) {
    case POW2:
    case ALL:
        return elements;
    case MUL4:
        return elements - elements % 4;
    case MUL3:
        return elements - elements % 3;
    default:
        return fixed <= elements ? fixed : 0;
    }
}

IrValue first_elements(IrRegion *ir, IrSize size, IrValue count)
{
    IrVector numbers;

    for (unsigned i = 0; i < IR_VECTOR_BYTES; i++)
        numbers.u8[i] = i % (1U << size) ? INT8_MAX : i >> size;
    return ir_vgt(ir, IR_SIZE_8, ir_vbroadcast(ir, IR_SIZE_8, count), ir_vconst(ir, numbers));
}
