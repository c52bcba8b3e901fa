/* Shifts by an immediate or by doublewords, and the permutations of an element's bits. `imm` is tsz:imm3. */
#include "frontend/decode_fields.h"
#include "frontend/sve/sve.h"

static Flow write_shifted(Translator *t, Lanes lanes, bool predicated, unsigned pg, unsigned rd, IrValue value)
{
    return predicated ? write_merged(t, lanes.size, pg, rd, value) : write_z(t, rd, value);
}

/* ASRD rounds towards zero, so it first adds to a negative element the most that can be shifted out. */
static IrValue divide_by_power(Lanes l, IrValue n, unsigned count)
{
    unsigned bits = ir_lane_bits(l.size);

    if (count == bits)
        return ir_vzero(l.ir);
    IrValue bias = ir_vshr(l.ir, l.size, ir_vsign(l.ir, l.size, n), bits - count);
    return ir_vsar(l.ir, l.size, ir_vadd(l.ir, l.size, n, bias), count);
}

Flow translate_sve_shift_right(Translator *t, const SveShiftRightFields *f)
{
    Lanes lanes = sve_lanes(t, size_of_shift(f->imm), f->is_signed);
    if (lanes.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    unsigned count = right_count(lanes, f->imm);
    IrValue d = read_vector(t, f->rd), n = f->predicated ? d : read_vector(t, f->rn);
    IrValue shifted = f->divides ? divide_by_power(lanes, n, count) : lanes_shift_right(lanes, f->rounds, n, count);
    if (f->inserts)
        shifted = lanes_insert(lanes, IR_OP_vshr, count, d, shifted);
    return write_shifted(t, lanes, f->predicated, f->pg, f->rd, lanes_accumulate(lanes, f->then, d, shifted));
}

Flow translate_sve_shift_left(Translator *t, const SveShiftLeftFields *f)
{
    Lanes lanes = sve_lanes(t, size_of_shift(f->imm), f->is_signed);
    if (lanes.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    unsigned count = left_count(lanes, f->imm);
    IrValue d = read_vector(t, f->rd), n = f->predicated ? d : read_vector(t, f->rn);
    IrValue shifted = f->saturates ? lanes_shift_left_saturating(lanes, f->to_unsigned, n, count)
                                   : ir_vshl(t->ir, lanes.size, n, count);
    if (f->inserts)
        shifted = lanes_insert(lanes, IR_OP_vshl, count, d, shifted);
    return write_shifted(t, lanes, f->predicated, f->pg, f->rd, shifted);
}

Flow translate_sve_shift_wide(Translator *t, const SveShiftWideFields *f)
{
    if (f->size == IR_SIZE_64)
        return FLOW_UNDEFINED;

    Lanes lanes = sve_lanes(t, f->size, f->is_signed), wide = sve_lanes(t, IR_SIZE_64, false);
    IrValue n = read_vector(t, f->predicated ? f->rd : f->rn), m = read_vector(t, f->rm);
    IrValue counts = lanes_binary(wide, LANE_MIN, m, lanes_splat(wide, ir_lane_bits(f->size)));
    IrValue shifted = lanes_binary(lanes, f->op, n, spread_lane(t->ir, f->size, IR_SIZE_64, 0, counts));
    return write_shifted(t, lanes, f->predicated, f->pg, f->rd, shifted);
}

Flow translate_sve_xar(Translator *t, const SveXarFields *f)
{
    Lanes lanes = sve_lanes(t, size_of_shift(f->imm), false);
    if (lanes.size == IR_SIZE_128)
        return FLOW_UNDEFINED;

    unsigned count = right_count(lanes, f->imm);
    IrValue d = read_vector(t, f->rd), mixed = ir_vxor(t->ir, d, read_vector(t, f->rm));
    return write_z(t, f->rd, ir_vrotate_left(t->ir, lanes.size, mixed, ir_lane_bits(lanes.size) - count));
}

static uint64_t extract_bits(uint64_t data, uint64_t mask)
{
    uint64_t result = 0;

    for (uint64_t bit = 1; mask; mask &= mask - 1, bit <<= 1)
        result |= data & mask & -mask ? bit : 0;
    return result;
}

static uint64_t deposit_bits(uint64_t data, uint64_t mask)
{
    uint64_t result = 0;

    for (; mask; mask &= mask - 1, data >>= 1)
        result |= data & 1 ? mask & -mask : 0;
    return result;
}

static uint64_t group_bits(uint64_t data, uint64_t mask)
{
    return extract_bits(data, mask) | extract_bits(data, ~mask) << __builtin_popcountll(mask) % 64;
}

static IrVector permute_bits(CpuState *cpu, uint32_t opc, uint32_t size, IrVector data, IrVector mask)
{
    uint64_t (*permute)(uint64_t, uint64_t) = opc == 0 ? extract_bits : opc == 1 ? deposit_bits : group_bits;

    (void)cpu;
    for (unsigned i = 0; i < ir_lane_count(size); i++)
        ir_set_lane(&data, size, i, permute(ir_lane(&data, size, i), ir_lane(&mask, size, i)));
    return data;
}

/* BEXT, BDEP and BGRP, for an `opc` of 0, 1 and 2. */
Flow translate_sve_permute_bits(Translator *t, const SvePermuteBitsFields *f)
{
    static const IrHelper helper = IR_HELPER(permute_bits, IR_HELPER_PURE, IR_V128, IR_I32, IR_I32, IR_V128, IR_V128);
    IrValue opc = ir_const(t->ir, f->opc), size = ir_const(t->ir, f->size), n = read_vector(t, f->rn);

    return write_z(t, f->rd, ir_helper(t->ir, &helper, IR_ARGUMENTS(opc, size, n, read_vector(t, f->rm))));
}
