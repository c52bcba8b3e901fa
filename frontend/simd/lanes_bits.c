/* Operations on the single bits of lanes. Most look up each half of a byte in a table that fills one vector. */
#include "frontend/simd/lanes.h"

static IrValue look_up_nibbles(IrRegion *ir, bool high, IrVector table, IrValue n)
{
    IrValue nibbles = high ? ir_vshr(ir, IR_SIZE_8, n, 4) : ir_vand(ir, n, ir_vsplat(ir, IR_SIZE_8, 0xf));

    return ir_vop(ir, IR_OP_vshuffle, IR_SIZE_8, ir_vconst(ir, table), nibbles);
}

IrValue lanes_count_leading_zeros(Lanes lanes, IrValue n)
{
    IrRegion *ir = lanes.ir;
    IrValue high = look_up_nibbles(ir, true, (IrVector){ .u8 = { 8, 3, 2, 2, 1, 1, 1, 1 } }, n);
    IrValue low = look_up_nibbles(ir, false, (IrVector){ .u8 = { 8, 7, 6, 6, 5, 5, 5, 5, 4, 4, 4, 4, 4, 4, 4, 4 } }, n);
    IrValue counts = ir_vop(ir, IR_OP_vumin, IR_SIZE_8, high, low);

    /* The low half of a lane counts only if its high half is all zeros. */
    for (IrSize size = IR_SIZE_16; size <= lanes.size; size++) {
        unsigned half = ir_lane_bits(size) / 2;
        high = ir_vshr(ir, size, counts, half);
        low = ir_vand(ir, counts, ir_vshr(ir, size, ir_veq(ir, size, high, ir_vsplat(ir, size, half)), half));
        counts = ir_vadd(ir, size, high, low);
    }
    return counts;
}

IrValue lanes_count_ones(Lanes lanes, IrValue n)
{
    const IrVector ones = { .u8 = { 0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4 } };
    IrValue high = look_up_nibbles(lanes.ir, true, ones, n);

    return ir_vadd(lanes.ir, IR_SIZE_8, high, look_up_nibbles(lanes.ir, false, ones, n));
}

IrValue lanes_reverse_bits(Lanes lanes, IrValue n)
{
    const IrVector reversed = { .u8 = { 0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15 } };
    const IrVector reversed_high = { .u64 = { reversed.u64[0] << 4, reversed.u64[1] << 4 } };
    IrValue low = look_up_nibbles(lanes.ir, true, reversed, n);

    return ir_vor(lanes.ir, low, look_up_nibbles(lanes.ir, false, reversed_high, n));
}

IrValue lanes_polynomial_product(Lanes lanes, IrValue n, IrValue m)
{
    IrRegion *ir = lanes.ir;
    IrValue product = ir_vzero(ir);

    for (unsigned i = 0; i < 8; i++) {
        IrValue bit = lanes_splat(lanes, 1U << i);
        product = ir_vxor(ir, product, ir_vand(ir, n, ir_veq(ir, lanes.size, ir_vand(ir, m, bit), bit)));
        n = ir_vadd(ir, lanes.size, n, n);
    }
    return product;
}
