/* Floating-point arithmetic, comparisons and reductions. */
#include "frontend/decode_fields.h"
#include "frontend/sve/floats.h"

Flow translate_sve_float(Translator *t, const SveFloatFields *f)
{
    IrSize size = f->indexed ? indexed_size(f->size) : f->size;
    if (size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    FloatOperands in = { .n = read_vector(t, f->rn) };
    if (float_has_m(f->op))
        in.m = read_second(t, f->indexed, size, f->size, f->rm);
    if (float_has_addend(f->op))
        in.addend = read_vector(t, f->rd);
    return write_z(t, f->rd, float_apply(whole_floats(t, size), f->op, in));
}

static uint64_t immediate_of(IrSize size, SveFloatPair pair, bool second)
{
    if (second)
        return float_power(size, pair == PAIR_HALF_TWO);
    return pair == PAIR_ZERO_ONE ? 0 : float_power(size, -1);
}

Flow translate_sve_float_merging(Translator *t, const SveFloatMergingFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue d = read_vector(t, f->rd);
    IrValue m = f->immediate ? ir_vsplat(t->ir, f->size, immediate_of(f->size, f->pair, f->i1)) : read_vector(t, f->rm);
    FloatOperands in = { .n = f->reversed ? m : d, .m = f->reversed ? d : m };
    return write_active(t, f->size, f->pg, f->rd, f->op, in);
}

Flow translate_sve_float_unary(Translator *t, const SveFloatUnaryFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;
    return write_active(t, f->size, f->pg, f->rd, f->op, (FloatOperands){ .n = read_vector(t, f->rn) });
}

/* FMLA and its kin add to Zd. FMAD and its kin multiply it, and have their addend in Zm's place. */
Flow translate_sve_float_multiply_add(Translator *t, const SveFloatMultiplyAddFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue d = read_vector(t, f->rd), n = read_vector(t, f->rn), m = read_vector(t, f->rm);
    return write_active(t, f->size, f->pg, f->rd, f->op,
                        f->multiplies_d ? (FloatOperands){ d, n, m } : (FloatOperands){ n, m, d });
}

Flow translate_sve_float_pairwise(Translator *t, const SveFloatPairwiseFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue n = read_vector(t, f->rd), m = read_vector(t, f->rm), even = lanes_transpose(t->ir, f->size, false, n, m);
    FloatOperands in = { .n = even, .m = lanes_transpose(t->ir, f->size, true, n, m) };
    return write_active(t, f->size, f->pg, f->rd, f->op, in);
}

/* FCMNE is the opposite of FCMEQ, and FCMUO of each operand being equal to itself. */
Flow translate_sve_float_compare(Translator *t, const SveFloatCompareFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrRegion *ir = t->ir;
    FloatLanes lanes = whole_floats(t, f->size);
    IrValue active = active_lanes(t, f->size, f->pg), n = ir_vand(ir, read_vector(t, f->rn), active);
    IrValue m = f->with_zero ? ir_vzero(ir) : ir_vand(ir, read_vector(t, f->rm), active);
    IrValue holds = float_binary(lanes, f->op, n, f->each_with_itself ? n : m);
    if (f->each_with_itself)
        holds = ir_vand(ir, holds, float_binary(lanes, f->op, m, m));
    IrValue governing = lanes_as_predicate(ir, f->size, active);
    write_predicate(t, f->pd, f->inverts ? ir_vandn(ir, governing, holds) : ir_vand(ir, governing, holds), true);
    return FLOW_CONTINUE;
}

/* What an inactive element counts as. */
static uint64_t identity(IrSize size, FloatOp op)
{
    switch (op) {
    case FLOAT_ADD:
        return 0;
    case FLOAT_MAX:
        return float_infinity(size) | ir_lane_sign(size);
    case FLOAT_MIN:
        return float_infinity(size);
    default:
        return float_infinity(size) | float_quiet_bit(size);
    }
}

/* Neighbours are combined in rounds, in a vector that is padded to a power of two. */
Flow translate_sve_float_reduce(Translator *t, const SveFloatReduceFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    FloatLanes lanes = whole_floats(t, f->size);
    IrValue padding = ir_vsplat(t->ir, f->size, identity(f->size, f->op));
    Segments n = { 0 };
    FOR_EACH_SEGMENT (t) {
        IrValue active = active_lanes(t, f->size, f->pg);
        n.v[t->segment] = select_active(t->ir, active, read_vector(t, f->rn), padding);
    }
    for (size_t count = t->segments; count > 1; count = (count + 1) / 2) {
        for (size_t i = 0; i < count; i += 2)
            n.v[i / 2] = float_combine_pairs(lanes, f->op, n.v[i], i + 1 < count ? n.v[i + 1] : padding);
    }
    return write_v(t, f->rd, IR_SIZE_128, float_reduce(lanes, f->op, n.v[0]));
}

static IrVector add_in_order(CpuState *cpu, uint32_t size, IrVector active, IrVector sum, IrVector terms)
{
    Soft soft = { .size = size, .fpcr = cpu->fpcr };
    uint64_t total = ir_lane(&sum, size, 0);

    for (unsigned i = 0; i < ir_lane_count(size); i++) {
        if (ir_lane(&active, size, i))
            total = soft_add(&soft, total, ir_lane(&terms, size, i));
    }
    cpu->fpsr |= soft.raised;
    return (IrVector){ .u64 = { total } };
}

/*
 * Each addition waits for the last, so none may also wait for a choice between lanes. Unless all are active, the host
 * adds only zeros, which raises nothing, and soft float does the work.
 */
static IrValue add_segment_in_order(Translator *t, const FaddaFields *f, IrValue start)
{
    static const IrHelper helper =
        IR_HELPER(add_in_order, IR_HELPER_LOW_64, IR_V128, IR_I32, IR_V128, IR_V128, IR_V128);
    IrRegion *ir = t->ir;
    IrValue active = active_lanes(t, f->size, f->pg), terms = read_vector(t, f->rm);
    IrArguments arguments = IR_ARGUMENTS(ir_const(ir, f->size), active, start, terms);
    if (f->size == IR_SIZE_16 || t->mode.unusual_fpcr)
        return ir_helper(ir, &helper, arguments);

    IrValue all = lanes_reduce(sve_lanes(t, f->size, false), LANE_AND, active);
    all = ir_vbroadcast_lane(ir, f->size, all, 0);
    IrValue sum = ir_vand(ir, start, all), used = ir_vand(ir, terms, all);
    for (unsigned i = 0; i < ir_lane_count(f->size); i++)
        sum = float_binary(sve_floats(t, f->size, f->size), FLOAT_ADD, sum, ir_visolate_lane(ir, f->size, used, i));
    return ir_helper_if(ir, IR_IF_ZERO, all, sum, &helper, arguments);
}

Flow translate_fadda(Translator *t, const FaddaFields *f)
{
    if (f->size == IR_SIZE_8)
        return FLOW_UNDEFINED;

    IrValue sum = read_vector(t, f->rd);
    FOR_EACH_SEGMENT (t)
        sum = add_segment_in_order(t, f, sum);
    return write_v(t, f->rd, IR_SIZE_128, sum);
}
