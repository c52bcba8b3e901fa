/* Predicates as values: the forms that they take, and the flags and counts that come from them. */
#include "frontend/sve/sve.h"

enum {
    SEGMENT_BITS = IR_VECTOR_BYTES,
    WORD_BITS = 2 * SEGMENT_BITS,
};

IrValue read_predicate(Translator *t, unsigned number)
{
    return ir_load_field(t->ir, IR_SIZE_128, predicate_offset(number, t->segment));
}

void write_predicate(Translator *t, unsigned number, IrValue predicate, bool is_irregular)
{
    ir_store_field(t->ir, IR_SIZE_128, predicate_offset(number, t->segment), predicate);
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
    size_t offset = predicate_offset(pg, t->segment) + (index << size);

    return ir_extend(t->ir, IR_I64, IR_SIZE_8, true, ir_load_field(t->ir, IR_SIZE_8, offset));
}

IrValue segment_bits(Translator *t, IrSize size, unsigned number)
{
    return ir_vbyte_signs(t->ir, lanes_as_predicate(t->ir, size, read_predicate(t, number)));
}

IrValue segment_from_bits(IrRegion *ir, IrValue bits)
{
    const IrVector byte_of_bit = { .u64 = { 0, 0x0101010101010101 } };
    IrValue weights = ir_vsplat(ir, IR_SIZE_64, 0x8040201008040201);
    IrValue bytes = ir_vshuffle(ir, ir_to_vector(ir, IR_I32, bits), byte_of_bit);

    return ir_veq(ir, IR_SIZE_8, ir_vand(ir, bytes, weights), weights);
}

static void add_segment(IrRegion *ir, PredicateBits *bits, unsigned segment, IrValue predicate)
{
    IrValue *word = &bits->words[segment / 2], more = ir_vbyte_signs(ir, predicate);

    *word = add_bits(ir, *word, segment % 2 ? ir_shl_imm(ir, IR_I32, more, SEGMENT_BITS) : more);
}

void test_segment(Translator *t, IrValue governing, IrValue predicate)
{
    if (t->segment == t->segments - 1)
        t->governing = t->tested = (PredicateBits){ 0 };
    add_segment(t->ir, &t->governing, t->segment, governing);
    add_segment(t->ir, &t->tested, t->segment, predicate);
    if (t->segment == 0)
        test_predicate(t, t->governing, t->tested);
}

Segments read_whole_predicate(Translator *t, unsigned number)
{
    Segments whole = { 0 };

    FOR_EACH_SEGMENT (t)
        whole.v[t->segment] = read_predicate(t, number);
    return whole;
}

void write_whole_predicate(Translator *t, unsigned number, const Segments *whole, bool is_irregular)
{
    FOR_EACH_SEGMENT (t)
        write_predicate(t, number, whole->v[t->segment], is_irregular);
}

PredicateBits bits_of(Translator *t, const Segments *predicate)
{
    PredicateBits bits = { 0 };

    for (unsigned i = 0; i < t->segments; i++)
        add_segment(t->ir, &bits, i, predicate->v[i]);
    return bits;
}

PredicateBits predicate_bits(Translator *t, IrSize size, unsigned number)
{
    PredicateBits bits = { 0 };

    FOR_EACH_SEGMENT (t)
        add_segment(t->ir, &bits, t->segment, lanes_as_predicate(t->ir, size, read_predicate(t, number)));
    return bits;
}

PredicateBits all_elements(Translator *t, IrSize size)
{
    PredicateBits bits = { 0 };
    IrValue all = ir_vsplat(t->ir, size, UINT8_MAX);

    for (unsigned i = 0; i < t->segments; i++)
        add_segment(t->ir, &bits, i, all);
    return bits;
}

void write_predicate_bits(Translator *t, unsigned number, PredicateBits bits)
{
    FOR_EACH_SEGMENT (t) {
        IrValue word = bits.words[t->segment / 2];
        if (t->segment % 2)
            word = ir_shr_imm(t->ir, IR_I32, word, SEGMENT_BITS);
        write_predicate(t, number, segment_from_bits(t->ir, word), false);
    }
}

IrValue any_bit(IrRegion *ir, IrValue bits)
{
    return ir_sar_imm(ir, IR_I64, ir_unary(ir, IR_OP_neg, IR_I64, bits), 63);
}

IrValue any_active(Translator *t, PredicateBits bits)
{
    IrValue sum = IR_NONE;

    for (unsigned i = 0; i < word_count(t); i++)
        sum = add_bits(t->ir, sum, bits.words[i]);
    return any_bit(t->ir, sum);
}

/* Of two numbers with no bit in common, the greater has the highest. */
IrValue last_is_set(Translator *t, PredicateBits governing, PredicateBits bits)
{
    IrRegion *ir = t->ir;
    IrValue result = IR_NONE, above = IR_NONE;

    for (unsigned i = word_count(t); i-- > 0;) {
        IrValue set = ir_and(ir, IR_I32, governing.words[i], bits.words[i]);
        IrValue lead = ir_sub(ir, IR_I64, ir_xor(ir, IR_I32, governing.words[i], set), set);
        result = add_bits(ir, result, unless_any(ir, above, ir_sar_imm(ir, IR_I64, lead, 63)));
        above = add_bits(ir, above, governing.words[i]);
    }
    return result;
}

/*
 * The flags come from a subtraction, so that a branch can use the host's. Its result is zero if no bit is set, and
 * negative if the first is. It is made as x - 0, which sets C, or if the last bit is set as 0 - (-x), which clears it.
 */
void test_predicate(Translator *t, PredicateBits governing, PredicateBits bits)
{
    IrRegion *ir = t->ir;
    IrValue any = IR_NONE, first = IR_NONE, below = IR_NONE;

    for (unsigned i = 0; i < word_count(t); i++) {
        IrValue set = ir_and(ir, IR_I32, bits.words[i], governing.words[i]);
        IrValue lowest = ir_and(ir, IR_I32, set, ir_unary(ir, IR_OP_neg, IR_I32, governing.words[i]));
        any = add_bits(ir, any, set);
        first = add_bits(ir, first, unless_any(ir, below, lowest));
        below = add_bits(ir, below, governing.words[i]);
    }
    IrValue negated = ir_sub(ir, IR_I64, ir_shl_imm(ir, IR_I64, first, WORD_BITS), any);
    IrValue subtracted = ir_and(ir, IR_I64, negated, last_is_set(t, governing, bits));
    ir_with_flags(ir, IR_OP_subs, IR_I64, ir_sub(ir, IR_I64, subtracted, negated), subtracted);
}

IrValue count_active(Translator *t, IrSize size, const Segments *predicate)
{
    IrRegion *ir = t->ir;
    IrValue one = ir_vsplat(ir, size, 1), ones = ir_vand(ir, predicate->v[0], one);

    for (unsigned i = 1; i < t->segments; i++)
        ones = ir_vadd(ir, IR_SIZE_8, ones, ir_vand(ir, predicate->v[i], one));
    IrValue halves = ir_vop(ir, IR_OP_vdistance, IR_SIZE_8, ones, ir_vzero(ir));
    return ir_from_vector(ir, IR_I32, ir_vadd(ir, IR_SIZE_64, halves, ir_vzip_high(ir, IR_SIZE_64, halves, halves)));
}

unsigned pattern_count(const Translator *t, IrSize size, unsigned pattern)
{
    enum {
        POW2 = 0,
        VL8 = 8,
        VL256 = 13,
        MUL4 = 29,
        MUL3,
        ALL
    };
    unsigned elements = element_count(t, size);
    unsigned fixed = pattern <= VL8 ? pattern : pattern <= VL256 ? 8U << (pattern - VL8) : 0;

    switch (pattern) {
    case POW2:
        return 1U << (31 - __builtin_clz(elements));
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

/* Compares a count with the elements that start at a run of bytes, in one signed lane for each byte. */
static IrValue come_before(IrRegion *ir, IrSize size, unsigned first_byte, IrSize lane, IrValue counts)
{
    IrVector numbers = { 0 };

    for (unsigned i = 0, byte = first_byte; i < ir_lane_count(lane); i++, byte++)
        ir_set_lane(&numbers, lane, i, byte % (1U << size) ? ir_lane_sign(lane) - 1 : byte >> size);
    return ir_vgt(ir, lane, counts, ir_vconst(ir, numbers));
}

Segments first_elements(Translator *t, IrSize size, IrValue count)
{
    IrRegion *ir = t->ir;
    IrSize lane = element_count(t, size) <= INT8_MAX ? IR_SIZE_8 : IR_SIZE_16;
    IrValue counts = ir_vbroadcast(ir, lane, count);
    Segments whole = { 0 };

    for (unsigned i = 0; i < t->segments; i++) {
        whole.v[i] = come_before(ir, size, i * SEGMENT_BITS, lane, counts);
        if (lane == IR_SIZE_16) {
            IrValue high = come_before(ir, size, i * SEGMENT_BITS + SEGMENT_BITS / 2, lane, counts);
            whole.v[i] = ir_vunzip(ir, IR_SIZE_8, false, whole.v[i], high);
        }
    }
    return whole;
}
