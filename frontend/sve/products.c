/* Integer dot products and complex arithmetic. A complex number is a pair of elements, the real part first. */
#include "frontend/simd/products.h"
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

/* In each lane, the sum of the products of its even or its odd quarters. */
static IrValue half_dot_product(Lanes lanes, bool odd, IrValue n, IrValue m)
{
    Lanes quarters = lanes, halves = lanes;

    quarters.size -= 2;
    halves.size -= 1;
    n = lanes_alternate(quarters, odd, n);
    return lanes_add_neighbours(halves, lanes_binary(halves, LANE_MUL, n, lanes_alternate(quarters, odd, m)));
}

Flow translate_sve_dot(Translator *t, const SveDotFields *f)
{
    if (f->size < IR_SIZE_32)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size, f->is_signed);
    IrValue n = read_vector(t, f->rn), m = read_second(t, f->indexed, f->size, f->size, f->rm);
    if (f->size == IR_SIZE_32)
        return write_accumulated(t, f->rd, lanes, LANE_ADD, lanes_binary(lanes, LANE_DOT, n, m));
    IrValue even = half_dot_product(lanes, false, n, m);
    return write_accumulated(t, f->rd, lanes, LANE_ADD,
                             ir_vadd(t->ir, f->size, even, half_dot_product(lanes, true, n, m)));
}

Flow translate_sve_mixed_dot(Translator *t, const SveMixedDotFields *f)
{
    Bytes n = { read_vector(t, f->rn), f->n_signed };
    Bytes m = { read_second(t, f->indexed, IR_SIZE_32, IR_SIZE_32, f->rm), f->m_signed };

    return write_accumulated(t, f->rd, sve_lanes(t, IR_SIZE_32, false), LANE_ADD, lanes_byte_dot(t->ir, n, m));
}

static IrValue swap_parts(IrRegion *ir, IrSize size, IrValue n)
{
    return lanes_reverse(ir, size, size + 1, n);
}

/* `rot` counts quarter turns, here and below. */
Flow translate_sve_complex_dot(Translator *t, const SveComplexDotFields *f)
{
    if (f->size < IR_SIZE_32)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size, true);
    IrValue n = read_vector(t, f->rn), m = read_second(t, f->indexed, f->size, f->size, f->rm);
    if (f->rot & 1)
        m = swap_parts(t->ir, f->size - 2, m);
    IrValue of_real = half_dot_product(lanes, false, n, m), of_imaginary = half_dot_product(lanes, true, n, m);
    LaneOp op = f->rot == 0 || f->rot == 3 ? LANE_SUB : LANE_ADD;
    return write_accumulated(t, f->rd, lanes, LANE_ADD, lanes_binary(lanes, op, of_real, of_imaginary));
}

/* Zm is turned by one quarter, or with `backward` by three. */
Flow translate_sve_complex_add(Translator *t, const SveComplexAddFields *f)
{
    Lanes lanes = sve_lanes(t, f->size, true);
    IrValue n = read_vector(t, f->rd), m = swap_parts(t->ir, f->size, read_vector(t, f->rm));
    IrValue sum = lanes_binary(lanes, f->saturates ? LANE_QADD : LANE_ADD, n, m);
    IrValue difference = lanes_binary(lanes, f->saturates ? LANE_QSUB : LANE_SUB, n, m);

    return write_z(t, f->rd,
                   ir_valternate(t->ir, f->size, f->backward ? sum : difference, f->backward ? difference : sum));
}

static IrValue multiply_add(Lanes lanes, bool is_fraction, bool subtracts, IrValue d, IrValue n, IrValue m)
{
    if (is_fraction)
        return lanes_apply(lanes, subtracts ? LANE_QRDMLSH : LANE_QRDMLAH, d, n, m);
    return lanes_binary(lanes, subtracts ? LANE_SUB : LANE_ADD, d, lanes_binary(lanes, LANE_MUL, n, m));
}

/* The size field of an indexed form is that of a pair. */
Flow translate_sve_complex_multiply_add(Translator *t, const SveComplexMultiplyAddFields *f)
{
    if (f->indexed && f->size < IR_SIZE_32)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    Lanes lanes = sve_lanes(t, f->size - f->indexed, true);
    IrValue d = read_vector(t, f->rd), m = read_second(t, f->indexed, f->size, f->size, f->rm);
    IrValue n = spread_lane(ir, lanes.size, lanes.size + 1, f->rot & 1, read_vector(t, f->rn));
    if (f->rot & 1)
        m = swap_parts(ir, lanes.size, m);
    IrValue real = multiply_add(lanes, f->is_fraction, f->rot == 1 || f->rot == 2, d, n, m);
    return write_z(t, f->rd,
                   ir_valternate(ir, lanes.size, real, multiply_add(lanes, f->is_fraction, f->rot >= 2, d, n, m)));
}
