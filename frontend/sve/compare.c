/* Integer comparisons, and the searches of one vector for the elements of another. */
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

static Flow write_comparison(Translator *t, IrSize size, unsigned pg, unsigned pd, IrValue holds)
{
    IrRegion *ir = t->ir;
    IrValue governing = lanes_as_predicate(ir, size, read_predicate(t, pg)), result = ir_vand(ir, holds, governing);

    write_predicate(t, pd, result, true);
    test_segment(t, governing, result);
    return FLOW_CONTINUE;
}

Flow translate_sve_compare(Translator *t, const SveCompareFields *f)
{
    IrValue n = read_vector(t, f->rn);
    IrValue m = f->immediate ? ir_vsplat(t->ir, f->size, f->imm) : read_vector(t, f->rm);

    return write_comparison(t, f->size, f->pg, f->pd, ir_vcompare(t->ir, f->condition, f->size, n, m));
}

/* With a doubleword that does not fit in an element, every element compares as zero does. */
Flow translate_sve_compare_wide(Translator *t, const SveCompareWideFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    unsigned excess = 64 - ir_lane_bits(f->size);
    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue cut =
        lanes_shift_right(sve_lanes(t, IR_SIZE_64, f->is_signed), false, ir_vshl(ir, IR_SIZE_64, m, excess), excess);
    IrValue fits = ir_veq(ir, IR_SIZE_64, cut, m);
    IrValue narrow = ir_vcompare(ir, f->condition, f->size, n, spread_lane(ir, f->size, IR_SIZE_64, 0, m));
    IrValue wide = ir_vcompare(ir, f->condition, IR_SIZE_64, ir_vzero(ir), m);
    return write_comparison(t, f->size, f->pg, f->pd, ir_vselect(ir, fits, narrow, wide));
}

/* For each lane of n, how many lanes of m are equal to it. */
static IrValue count_equal(IrRegion *ir, IrSize size, IrValue n, IrValue m)
{
    IrValue counts = ir_vzero(ir);

    for (unsigned byte = 0; byte < IR_VECTOR_BYTES; byte += 1U << size)
        counts = ir_vsub(ir, size, counts, ir_veq(ir, size, n, ir_vwindow(ir, m, m, byte)));
    return counts;
}

Flow translate_sve_match(Translator *t, const SveMatchFields *f)
{
    IrValue n = read_vector(t, f->rn), counts = count_equal(t->ir, f->size, n, read_vector(t, f->rm));

    return write_comparison(t, f->size, f->pg, f->pd,
                            ir_vcompare(t->ir, f->condition, f->size, counts, ir_vzero(t->ir)));
}

Flow translate_histseg(Translator *t, const HistsegFields *f)
{
    IrValue n = read_vector(t, f->rn);

    return write_z(t, f->rd, count_equal(t->ir, IR_SIZE_8, n, read_vector(t, f->rm)));
}

/* Only the active lanes of Zm that are no further on count. */
Flow translate_histcnt(Translator *t, const HistcntFields *f)
{
    IrRegion *ir = t->ir;
    IrSize size = IR_SIZE_32 + f->sz;
    if (t->segments > 1)
        return long_histogram(t, size, f->pg, f->rd, f->rn, f->rm);

    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm), active = active_lanes(t, size, f->pg);
    IrValue zero = ir_vzero(ir), counts = ir_vneg(ir, size, ir_vand(ir, ir_veq(ir, size, n, m), active));

    for (unsigned byte = 1U << size; byte < IR_VECTOR_BYTES; byte += 1U << size) {
        IrValue equal = ir_veq(ir, size, n, ir_vwindow(ir, zero, m, byte));
        counts = ir_vsub(ir, size, counts, ir_vand(ir, equal, ir_vwindow(ir, zero, active, byte)));
    }
    return write_z(t, f->rd, ir_vand(ir, counts, active));
}
