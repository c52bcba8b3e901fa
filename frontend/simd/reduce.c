/* Advanced SIMD instructions that combine the lanes of one vector: pairwise and across lanes. */
#include "frontend/decode_fields.h"
#include "frontend/simd/simd.h"

Flow translate_simd_pairwise(Translator *t, const SimdPairwiseFields *f)
{
    Lanes lanes = { .ir = t->ir, .size = f->size, .width = vector_width(f->q), .is_signed = f->is_signed };
    if (is_reserved(lanes, f->sizes, false))
        return FLOW_UNDEFINED;

    IrValue low = read_vector(t, f->rn), high = read_vector(t, f->rm);
    if (!f->q) {
        low = ir_vzip_low(t->ir, IR_SIZE_64, low, high);
        high = ir_vzero(t->ir);
    }
    IrValue even = ir_vunzip(t->ir, lanes.size, false, low, high);
    IrValue odd = ir_vunzip(t->ir, lanes.size, true, low, high);
    return write_low(t, f->rd, lanes.width, lanes_binary(lanes, f->op, even, odd));
}

Flow translate_simd_pairwise_long(Translator *t, const SimdPairwiseLongFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    Lanes lanes = { .ir = t->ir, .size = f->size, .width = vector_width(f->q), .is_signed = f->is_signed };
    IrValue sums = lanes_add_neighbours(lanes, read_vector(t, f->rn));
    lanes.size++;
    return write_accumulated(t, f->rd, lanes, f->then, sums);
}

Flow translate_simd_across(Translator *t, const SimdAcrossFields *f)
{
    Lanes lanes = { .ir = t->ir, .size = f->size, .width = vector_width(f->q), .is_signed = f->is_signed };
    /* It takes at least four lanes. */
    if (lanes.width < lanes.size + 2)
        return FLOW_UNDEFINED;

    IrSize result_size = lanes.size + f->is_long;
    IrValue n = read_vector(t, f->rn);
    if (f->op == LANE_ADD && lanes.size == IR_SIZE_8 && !lanes.is_signed) {
        n = ir_vop(t->ir, IR_OP_vdistance, IR_SIZE_8, n, ir_vzero(t->ir));
        lanes.size = IR_SIZE_64;
    } else if (f->is_long) {
        n = lanes_add_neighbours(lanes, n);
        lanes.size++;
    }
    return write_low(t, f->rd, result_size, lanes_reduce(lanes, f->op, n));
}

Flow translate_addp_scalar(Translator *t, const AddpScalarFields *f)
{
    Lanes lanes = { .ir = t->ir, .size = IR_SIZE_64, .width = IR_SIZE_128 };

    return write_low(t, f->rd, lanes.size, lanes_reduce(lanes, LANE_ADD, read_vector(t, f->rn)));
}
