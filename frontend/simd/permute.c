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
    if (f->size == IR_SIZE_64)
        return write_low(t, f->rd, IR_SIZE_128, ir_vunzip(t->ir, f->size, f->part, n, m));
    if (f->part)
        n = ir_vshr(t->ir, f->size + 1, n, ir_lane_bits(f->size));
    else
        m = ir_vshl(t->ir, f->size + 1, m, ir_lane_bits(f->size));
    return write_low(t, f->rd, vector_width(f->q), ir_valternate(t->ir, f->size, n, m));
}

Flow translate_ext(Translator *t, const ExtFields *f)
{
    if (f->position >= 1U << vector_width(f->q))
        return FLOW_UNDEFINED;

    Concatenation both = concatenate(t, f->q, f->rn, f->rm);
    return write_low(t, f->rd, vector_width(f->q), ir_vwindow(t->ir, both.low, both.high, f->position));
}

Flow translate_table_lookup(Translator *t, const TableLookupFields *f)
{
    IrRegion *ir = t->ir;
    unsigned registers = f->len + 1;
    IrValue indices = read_vector(t, f->rm);
    IrValue result = ir_vzero(ir);

    if (f->keeps) {
        IrValue size = ir_vsplat(ir, IR_SIZE_8, (uint64_t)registers * IR_VECTOR_BYTES);
        result = ir_vand(ir, read_vector(t, f->rd), ir_vcompare(ir, IR_CS, IR_SIZE_8, indices, size));
    }
    for (unsigned i = 0; i < registers; i++) {
        /* The addition turns every index that is not in this register into one that selects zero. */
        IrValue local = ir_vxor(ir, indices, ir_vsplat(ir, IR_SIZE_8, (uint64_t)i * IR_VECTOR_BYTES));
        local = ir_vop(ir, IR_OP_vadd_usat, IR_SIZE_8, local, ir_vsplat(ir, IR_SIZE_8, IR_ZERO_BYTE - IR_VECTOR_BYTES));
        result = ir_vor(ir, result, ir_vop(ir, IR_OP_vshuffle, IR_SIZE_8, read_vector(t, f->rn + i), local));
    }
    return write_low(t, f->rd, vector_width(f->q), result);
}
