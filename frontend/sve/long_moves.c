/*
 * The instructions in which any element may go to, or count for, any other, at lengths for which inline code would be
 * too long. Their operands are copied to CpuLongVectors, where a helper finds each in one piece.
 */
#include "frontend/sve/sve.h"

#define BUFFER(member) offsetof(CpuState, long_vectors.member)

/* Copies a Z register to a buffer, as the vector with that index. */
static void pass(Translator *t, size_t buffer, unsigned index, unsigned number)
{
    for (size_t i = 0; i < t->segments; i++) {
        size_t offset = buffer + ((size_t)index * t->segments + i) * sizeof(IrVector);
        ir_store_field(t->ir, IR_SIZE_128, offset, read_segment(t, number, i));
    }
}

static Flow call(Translator *t, const IrHelper *helper, IrSize size, unsigned argument, unsigned rd)
{
    ir_helper(t->ir, helper, IR_ARGUMENTS(ir_const(t->ir, size), ir_const(t->ir, argument)));
    for (size_t i = 0; i < t->segments; i++)
        write_segment(t, rd, i, ir_load_field(t->ir, IR_SIZE_128, BUFFER(result) + i * sizeof(IrVector)));
    return FLOW_CONTINUE;
}

static unsigned elements_of(const CpuState *cpu, IrSize size)
{
    return cpu_segments(cpu) * ir_lane_count(size);
}

static uint64_t element(const IrVector *vectors, IrSize size, unsigned index)
{
    return ir_lane(&vectors[index >> (IR_SIZE_128 - size)], size, index & (ir_lane_count(size) - 1));
}

static void set_result(CpuState *cpu, IrSize size, unsigned index, uint64_t value)
{
    ir_set_lane(&cpu->long_vectors.result[index >> (IR_SIZE_128 - size)], size, index & (ir_lane_count(size) - 1),
                value);
}

static void splice_elements(CpuState *cpu, uint32_t size, uint32_t pg)
{
    const uint8_t *sources = (const uint8_t *)cpu->long_vectors.sources;
    uint8_t *result = (uint8_t *)cpu->long_vectors.result;
    unsigned bytes = elements_of(cpu, IR_SIZE_8), step = 1U << size, start = 0, end = bytes;

    while (start < end && !cpu_predicate_bit(cpu, pg, start))
        start += step;
    while (start < end && !cpu_predicate_bit(cpu, pg, end - step))
        end -= step;
    memcpy(result, sources + start, end - start);
    memcpy(result + end - start, sources + bytes, bytes - (end - start));
}

Flow long_splice(Translator *t, IrSize size, unsigned pg, unsigned rd, unsigned first, unsigned second)
{
    static const IrHelper helper = IR_HELPER(splice_elements, 0, IR_VOID, IR_I32, IR_I32);

    pass(t, BUFFER(sources), 0, first);
    pass(t, BUFFER(sources), 1, second);
    return call(t, &helper, size, pg, rd);
}

static void compact_elements(CpuState *cpu, uint32_t size, uint32_t pg)
{
    memset(cpu->long_vectors.result, 0, elements_of(cpu, IR_SIZE_8));
    for (unsigned i = 0, kept = 0; i < elements_of(cpu, size); i++) {
        if (cpu_predicate_bit(cpu, pg, i << size))
            set_result(cpu, size, kept++, element(cpu->long_vectors.sources, size, i));
    }
}

Flow long_compact(Translator *t, IrSize size, unsigned pg, unsigned rd, unsigned rn)
{
    static const IrHelper helper = IR_HELPER(compact_elements, 0, IR_VOID, IR_I32, IR_I32);

    pass(t, BUFFER(sources), 0, rn);
    return call(t, &helper, size, pg, rd);
}

/* An index beyond the table leaves its element of the result alone. */
static void look_up_elements(CpuState *cpu, uint32_t size, uint32_t table_elements)
{
    for (unsigned i = 0; i < elements_of(cpu, size); i++) {
        uint64_t index = element(cpu->long_vectors.selectors, size, i);
        if (index < table_elements)
            set_result(cpu, size, i, element(cpu->long_vectors.sources, size, index));
    }
}

Flow long_table(Translator *t, IrSize size, unsigned registers, bool keeps, unsigned rd, unsigned rn, unsigned rm)
{
    static const IrHelper helper = IR_HELPER(look_up_elements, 0, IR_VOID, IR_I32, IR_I32);

    for (unsigned i = 0; i < registers; i++)
        pass(t, BUFFER(sources), i, rn + i);
    pass(t, BUFFER(selectors), 0, rm);
    for (size_t i = 0; i < t->segments; i++) {
        IrValue otherwise = keeps ? read_segment(t, rd, i) : ir_vzero(t->ir);
        ir_store_field(t->ir, IR_SIZE_128, BUFFER(result) + i * sizeof(IrVector), otherwise);
    }
    return call(t, &helper, size, registers * element_count(t, size), rd);
}

static void count_matches(CpuState *cpu, uint32_t size, uint32_t pg)
{
    for (unsigned i = 0; i < elements_of(cpu, size); i++) {
        uint64_t wanted = element(cpu->long_vectors.selectors, size, i), count = 0;
        for (unsigned j = 0; j <= i && cpu_predicate_bit(cpu, pg, i << size); j++)
            count += cpu_predicate_bit(cpu, pg, j << size) && element(cpu->long_vectors.sources, size, j) == wanted;
        set_result(cpu, size, i, count);
    }
}

Flow long_histogram(Translator *t, IrSize size, unsigned pg, unsigned rd, unsigned rn, unsigned rm)
{
    static const IrHelper helper = IR_HELPER(count_matches, 0, IR_VOID, IR_I32, IR_I32);

    pass(t, BUFFER(selectors), 0, rn);
    pass(t, BUFFER(sources), 0, rm);
    return call(t, &helper, size, pg, rd);
}
