#include "frontend/simd/products.h"

#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

static IrValue alternate(IrRegion *ir, bool odd, Bytes bytes)
{
    Lanes lanes = { .ir = ir, .size = IR_SIZE_8, .width = IR_SIZE_128, .is_signed = bytes.is_signed };

    return lanes_alternate(lanes, odd, bytes.value);
}

static IrValue dot_of_alternates(IrRegion *ir, bool odd, Bytes n, Bytes m)
{
    IrValue wide_n = alternate(ir, odd, n);

    return ir_vop(ir, IR_OP_vdot, IR_SIZE_16, wide_n, alternate(ir, odd, m));
}

IrValue lanes_byte_dot(IrRegion *ir, Bytes n, Bytes m)
{
    IrValue even = dot_of_alternates(ir, false, n, m);

    return ir_vadd(ir, IR_SIZE_32, even, dot_of_alternates(ir, true, n, m));
}

/* Each result needs both words of its row: first the one that is already in its lane, then the other. */
static IrValue matrix_of_alternates(IrRegion *ir, bool odd, Bytes n, Bytes m)
{
    IrValue rows = alternate(ir, odd, n), columns = alternate(ir, odd, m);
    IrValue first = ir_vop(ir, IR_OP_vdot, IR_SIZE_16, rows, ir_vpermute32(ir, columns, IR_PICK(0, 3, 0, 3)));

    rows = ir_vpermute32(ir, rows, IR_PICK(1, 0, 3, 2));
    columns = ir_vpermute32(ir, columns, IR_PICK(1, 2, 1, 2));
    return ir_vadd(ir, IR_SIZE_32, first, ir_vop(ir, IR_OP_vdot, IR_SIZE_16, rows, columns));
}

IrValue lanes_byte_matrix_product(IrRegion *ir, Bytes n, Bytes m)
{
    IrValue even = matrix_of_alternates(ir, false, n, m);

    return ir_vadd(ir, IR_SIZE_32, even, matrix_of_alternates(ir, true, n, m));
}

static Flow accumulate(Translator *t, unsigned rd, IrSize width, IrValue sums)
{
    return write_low(t, rd, width, ir_vadd(t->ir, IR_SIZE_32, read_vector(t, rd), sums));
}

Flow translate_byte_dot(Translator *t, const ByteDotFields *f)
{
    Bytes n = { read_vector(t, f->rn), f->n_signed }, m = { READ_M(t, f, IR_SIZE_32), f->m_signed };

    return accumulate(t, f->rd, vector_width(f->q), lanes_byte_dot(t->ir, n, m));
}

Flow translate_byte_matrix(Translator *t, const ByteMatrixFields *f)
{
    Bytes n = { read_vector(t, f->rn), f->n_signed }, m = { read_vector(t, f->rm), f->m_signed };

    return accumulate(t, f->rd, IR_SIZE_128, lanes_byte_matrix_product(t->ir, n, m));
}
