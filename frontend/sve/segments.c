/* How instructions reach the segments of vectors that have more than one. */
#include "frontend/sve/sve.h"

IrValue read_segment(Translator *t, unsigned number, unsigned segment)
{
    number %= IR_CLASS_VARIABLES;
    if (segment == 0)
        return ir_get(t->ir, IR_FIRST_VECTOR + number);
    return ir_load_field(t->ir, IR_SIZE_128, z_offset(number, segment));
}

void write_segment(Translator *t, unsigned number, unsigned segment, IrValue value)
{
    number %= IR_CLASS_VARIABLES;
    if (segment == 0) {
        ir_set(t->ir, IR_FIRST_VECTOR + number, value);
        return;
    }
    ir_store_field(t->ir, IR_SIZE_128, z_offset(number, segment), value);
    t->short_vectors &= ~(1U << number);
}

void clear_upper_segments(Translator *t, unsigned number)
{
    number %= IR_CLASS_VARIABLES;
    if (t->segments == 1 || t->short_vectors >> number & 1)
        return;
    IrValue zero = ir_vzero(t->ir);
    for (unsigned i = 1; i < t->segments; i++)
        write_segment(t, number, i, zero);
    t->short_vectors |= 1U << number;
}

/* The first segment comes last, so that a scalar operand outlives the writes to its own register. */
Flow translate_each_segment(Translator *t)
{
    if (!has_trait(t, DECODE_SCALABLE) || has_trait(t, DECODE_WHOLE))
        return translate_row(t);

    Flow flow = FLOW_CONTINUE;
    for (unsigned i = t->segments; i-- > 0 && flow == FLOW_CONTINUE;) {
        t->segment = i;
        flow = translate_row(t);
    }
    t->segment = 0;
    return flow;
}

Segments read_whole_z(Translator *t, unsigned number)
{
    Segments whole = { 0 };

    for (unsigned i = 0; i < t->segments; i++)
        whole.v[i] = read_segment(t, number, i);
    return whole;
}

Flow write_whole_z(Translator *t, unsigned number, const Segments *whole)
{
    for (unsigned i = 0; i < t->segments; i++)
        write_segment(t, number, i, whole->v[i]);
    return FLOW_CONTINUE;
}

Flow fill_z(Translator *t, unsigned number, IrValue segment)
{
    for (unsigned i = 0; i < t->segments; i++)
        write_segment(t, number, i, segment);
    return FLOW_CONTINUE;
}

Flow write_v(Translator *t, unsigned number, IrSize width, IrValue value)
{
    clear_upper_segments(t, number);
    return write_low(t, number, width, value);
}
