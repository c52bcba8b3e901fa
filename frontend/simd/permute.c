/* Advanced SIMD permute, extract and table lookup. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

/* Vn followed by Vm. The two halves of a 64-bit form both go in `low`. */
typedef struct Concatenation {
    IrValue low, high;
} Concatenation;

static Concatenation concatenate(Translator *t, bool q, unsigned rn, unsigned rm)
{
    IrValue n = read_vector(t, rn), m = read_vector(t, rm);

    return q ? (Concatenation){ n, m } : (Concatenation){ ir_vzip_low(t->ir, IR_SIZE_64, n, m), ir_vzero(t->ir) };
}

Flow translate_uzp(Translator *t, const UzpFields *f)
{
    if (f->size == vector_width(f->q))
        return FLOW_UNDEFINED;

    Concatenation both = concatenate(t, f->q, f->rn, f->rm);
    return write_low(t, f->rd, vector_width(f->q), ir_vunzip(t->ir, f->size, f->part, both.low, both.high));
}

Flow translate_zip(Translator *t, const ZipFields *f)
{
    if (f->size == vector_width(f->q))
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    IrValue zipped = f->q && f->part ? ir_vzip_high(t->ir, f->size, n, m) : ir_vzip_low(t->ir, f->size, n, m);
    write_vector(t, f->rd, f->q ? zipped : ir_visolate_lane(t->ir, IR_SIZE_64, zipped, f->part));
    return FLOW_CONTINUE;
}

Flow translate_trn(Translator *t, const TrnFields *f)
{
    if (f->size == vector_width(f->q))
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    return write_low(t, f->rd, vector_width(f->q), lanes_transpose(t->ir, f->size, f->part, n, m));
}

Flow translate_ext(Translator *t, const ExtFields *f)
{
    if (f->position >= 1U << vector_width(f->q))
        return FLOW_UNDEFINED;

    Concatenation both = concatenate(t, f->q, f->rn, f->rm);
    return write_low(t, f->rd, vector_width(f->q), ir_vwindow(t->ir, both.low, both.high, f->position));
}

/* Looks in each of `count` registers, and lets the bits of an index above the low four choose among the results. */
static IrValue look_up(Translator *t, unsigned rn, unsigned count, IrValue indices, IrValue in_range)
{
    if (count == 1)
        return ir_vop(t->ir, IR_OP_vshuffle, IR_SIZE_8, read_vector(t, rn), in_range);

    unsigned half = count > 2 ? 2 : 1;
    IrValue lower = look_up(t, rn, half, indices, in_range);
    IrValue upper = look_up(t, rn + half, count - half, indices, in_range);
    return ir_vop3(t->ir, IR_OP_vchoose, lower, upper, ir_vshl(t->ir, IR_SIZE_16, indices, 4 - half));
}

Flow translate_table_lookup(Translator *t, const TableLookupFields *f)
{
    IrRegion *ir = t->ir;
    unsigned registers = f->len + 1;
    IrValue indices = read_vector(t, f->rm);

    /* This sets the top bit of each index that is past the table, and leaves the low four of the others alone. */
    IrValue slack = ir_vsplat(ir, IR_SIZE_8, IR_ZERO_BYTE - registers * IR_VECTOR_BYTES);
    IrValue in_range = ir_vop(ir, IR_OP_vadd_usat, IR_SIZE_8, indices, slack);
    IrValue result = look_up(t, f->rn, registers, indices, in_range);
    if (f->keeps)
        result = ir_vop3(ir, IR_OP_vchoose, result, read_vector(t, f->rd), in_range);
    return write_low(t, f->rd, vector_width(f->q), result);
}
