/* The way in for every vector operation: fold it, or emit it, or expand it, or call ir_eval_vector() at run time. */
#include "tcg-lite/vector_internal.h"

enum {
    MAX_OPERANDS = 3
};

static bool is_splat(const IrRegion *ir, IrValue value, IrSize lane, uint64_t element)
{
    const IrVector *constant = ir_vector_constant(ir, value);
    if (!constant)
        return false;
    IrVector expected = ir_splat(lane, element);
    return ir_vectors_equal(constant, &expected);
}

static bool is_zero(const IrRegion *ir, IrValue value)
{
    return is_splat(ir, value, IR_SIZE_64, 0);
}

/* An operation travels to the helper as one integer. */
enum {
    PACKED_AUX = 16,
    PACKED_IMM = 24,
};

static IrInst unpack(uint64_t packed)
{
    return (IrInst){ .op = (uint16_t)packed, .aux = (uint8_t)(packed >> PACKED_AUX), .imm = packed >> PACKED_IMM };
}

static IrVector evaluate_vector_op(IrState *state, uint64_t packed, IrVector a, IrVector b, IrVector c)
{
    (void)state;
    IrInst inst = unpack(packed);
    return ir_eval_vector(&inst, (IrVector[IR_MAX_ARGS]){ a, b, c });
}

static const IrHelper evaluator =
    IR_HELPER(evaluate_vector_op, IR_HELPER_PURE, IR_V128, IR_I64, IR_V128, IR_V128, IR_V128);

/* Every host has the operations that take or yield an integer. */
static IrValue evaluate_at_run_time(IrRegion *ir, const IrInst *inst)
{
    IrArguments arguments = IR_ARGUMENTS(ir_const(ir, inst->op | inst->aux << PACKED_AUX | inst->imm << PACKED_IMM));

    for (unsigned i = 0; i < MAX_OPERANDS; i++)
        arguments.values[1 + i] = inst->args[i] != IR_NONE ? inst->args[i] : inst->args[0];
    return ir_helper(ir, &evaluator, arguments);
}

/* What defines a value, seeing through the helper: those operations have the most to gain from folding. */
static IrInst operation_of(const IrRegion *ir, IrValue value)
{
    const IrInst *call = &ir->insts[value];
    if (call->op != IR_OP_helper || call->helper != &evaluator)
        return *call;

    IrInst inst = unpack(ir->insts[call->args[0]].imm);
    for (unsigned i = 0; ir_op_info[inst.op].operands[i]; i++)
        inst.args[i] = call->args[1 + i];
    return inst;
}

static bool same_operand(const IrRegion *ir, IrValue a, IrValue b)
{
    if (a == b)
        return true;
    const IrVector *x = ir_vector_constant(ir, a), *y = ir_vector_constant(ir, b);
    return x && y && ir_vectors_equal(x, y);
}

static bool same_operation(const IrRegion *ir, const IrInst *a, const IrInst *b)
{
    if (a->op != b->op || a->aux != b->aux || a->imm != b->imm)
        return false;
    for (unsigned i = 0; i < MAX_OPERANDS; i++) {
        if (!same_operand(ir, a->args[i], b->args[i]))
            return false;
    }
    return true;
}

IrValue ir_emit_vector(IrRegion *ir, IrInst inst)
{
    /* Whatever follows an operand that is not a constant is as much alive as that operand. */
    IrValue operand = ir_vector_constant(ir, inst.args[0]) ? inst.args[1] : inst.args[0];
    bool is_anchored = operand != IR_NONE && !ir_vector_constant(ir, operand) && !ir_is_const(ir, operand);

    for (IrValue v = ir->inst_count - 1; is_anchored && v > operand && ir_is_within_reach(ir, v); v--) {
        IrInst earlier = operation_of(ir, v);
        if (same_operation(ir, &earlier, &inst))
            return v;
    }
    if (!ir_host_has_vector_op(ir, inst.op, inst.aux))
        return evaluate_at_run_time(ir, &inst);
    bool is_integer = ir_op_info[inst.op].result[0] == 'i';
    inst.type = !is_integer ? IR_V128 : inst.op == IR_OP_vextract && inst.aux == IR_SIZE_64 ? IR_I64 : IR_I32;
    return ir_emit(ir, inst);
}

static IrValue fold_constants(IrRegion *ir, const IrInst *inst)
{
    IrVector operands[IR_MAX_ARGS] = { 0 };

    for (unsigned i = 0; i < MAX_OPERANDS && inst->args[i] != IR_NONE; i++) {
        const IrVector *constant = ir_vector_constant(ir, inst->args[i]);
        if (constant)
            operands[i] = *constant;
        else if (ir_is_const(ir, inst->args[i]))
            operands[i].u64[0] = ir->insts[inst->args[i]].imm;
        else
            return IR_NONE;
    }
    IrVector result = ir_eval_vector(inst, operands);
    return ir_op_info[inst->op].result[0] == 'i' ? ir_const(ir, result.u64[0]) : ir_vconst(ir, result);
}

/* Whether nothing since `value` can observe the variables, so that overwriting the one that holds it kills it. */
static bool is_unobserved(const IrRegion *ir, IrValue value)
{
    for (unsigned v = value; v < ir->inst_count; v++) {
        if (ir_traits(&ir->insts[v]) & (IR_ACCESS | IR_EDGE))
            return false;
    }
    return true;
}

/* If the value is this kind of AES round with a key of zero, the state before it. Otherwise IR_NONE. */
static IrValue before_keyless(const IrRegion *ir, IrValue value, IrOp round)
{
    IrInst inst = operation_of(ir, value);

    return inst.op == round && is_zero(ir, inst.args[1]) && ir_is_within_reach(ir, value) ? inst.args[0] : IR_NONE;
}

/* An exclusive or after an AES round is free as its key. */
static IrValue fold_round_key(IrRegion *ir, IrValue state, IrValue key)
{
    IrOp op = ir->insts[state].op;
    bool is_round = op == IR_OP_aes_encrypt || op == IR_OP_aes_encrypt_last || op == IR_OP_aes_decrypt ||
                    op == IR_OP_aes_decrypt_last;
    IrValue before = is_round ? before_keyless(ir, state, op) : IR_NONE;

    return before != IR_NONE && is_unobserved(ir, state) ? ir_vop(ir, op, IR_SIZE_8, before, key) : IR_NONE;
}

static IrValue simplify_xor(IrRegion *ir, IrValue a, IrValue b)
{
    if (a == b)
        return ir_vzero(ir);
    if (is_zero(ir, b))
        return a;

    const IrInst *inner = &ir->insts[a];
    if (inner->op == IR_OP_vxor && ir_vector_constant(ir, b) && same_operand(ir, inner->args[1], b) &&
        ir_is_within_reach(ir, a))
        return inner->args[0];
    IrValue folded = fold_round_key(ir, a, b);
    return folded != IR_NONE ? folded : fold_round_key(ir, b, a);
}

static IrValue simplify_shift(IrRegion *ir, const IrInst *inst)
{
    unsigned bits = ir_lane_bits(inst->aux);

    if (inst->imm == 0)
        return inst->args[0];
    if (inst->imm < bits)
        return IR_NONE;
    return inst->op == IR_OP_vsar ? ir_vsar(ir, inst->aux, inst->args[0], bits - 1) : ir_vzero(ir);
}

static IrValue simplify_shift_each(IrRegion *ir, const IrInst *inst)
{
    IrSize lane = inst->aux;
    const IrVector *counts = ir_vector_constant(ir, inst->args[1]);
    if (!counts || !is_splat(ir, inst->args[1], lane, counts->u64[0]))
        return IR_NONE;

    uint64_t count = ir_lane(counts, lane, 0);
    IrOp op = inst->op == IR_OP_vshl_each ? IR_OP_vshl : inst->op == IR_OP_vshr_each ? IR_OP_vshr : IR_OP_vsar;
    return ir_vop_imm(ir, op, lane, inst->args[0], IR_NONE, count < ir_lane_bits(lane) ? count : ir_lane_bits(lane));
}

/* Joining the low halves of two packs is one pack. */
static IrValue simplify_zip_low(IrRegion *ir, const IrInst *inst)
{
    const IrInst *a = &ir->insts[inst->args[0]], *b = &ir->insts[inst->args[1]];
    bool packs = (a->op == IR_OP_vpack_ssat || a->op == IR_OP_vpack_usat) && b->op == a->op && b->aux == a->aux;

    if (inst->aux == IR_SIZE_64 && packs && ir_is_within_reach(ir, inst->args[0]))
        return ir_vop(ir, a->op, a->aux, a->args[0], b->args[0]);
    return ir_simplify_move(ir, inst);
}

/* Of the operands of an operation that commutes, a constant is b. */
static IrValue simplify(IrRegion *ir, const IrInst *inst)
{
    IrValue a = inst->args[0], b = inst->args[1];

    switch (inst->op) {
    case IR_OP_vand:
        return a == b || is_splat(ir, b, IR_SIZE_64, UINT64_MAX) ? a : is_zero(ir, b) ? b : IR_NONE;
    case IR_OP_vor:
        return a == b || is_zero(ir, b) ? a : IR_NONE;
    case IR_OP_vxor:
        return simplify_xor(ir, a, b);
    case IR_OP_vandn:
        return ir_vector_constant(ir, b) ? ir_vand(ir, a, ir_vnot(ir, b)) : IR_NONE;
    case IR_OP_vadd:
    case IR_OP_vsub:
        return is_zero(ir, b) ? a : IR_NONE;
    case IR_OP_vshl:
    case IR_OP_vshr:
    case IR_OP_vsar:
        return simplify_shift(ir, inst);
    case IR_OP_vshl_each:
    case IR_OP_vshr_each:
    case IR_OP_vsar_each:
        return simplify_shift_each(ir, inst);
    case IR_OP_vzip_low:
        return simplify_zip_low(ir, inst);
    case IR_OP_aes_decrypt_last:
        return is_zero(ir, b) ? before_keyless(ir, a, IR_OP_aes_encrypt_last) : IR_NONE;
    case IR_OP_aes_unmix:
        a = before_keyless(ir, a, IR_OP_aes_decrypt_last);
        return a != IR_NONE ? ir_vop(ir, IR_OP_aes_decrypt, IR_SIZE_8, a, ir_vzero(ir)) : IR_NONE;
    default:
        return ir_simplify_move(ir, inst);
    }
}

IrValue ir_vector_op(IrRegion *ir, IrInst inst)
{
    if (ir_op_info[inst.op].traits & IR_COMMUTES && ir_vector_constant(ir, inst.args[0])) {
        IrValue constant = inst.args[0];
        inst.args[0] = inst.args[1];
        inst.args[1] = constant;
    }
    IrValue result = fold_constants(ir, &inst);
    if (result == IR_NONE)
        result = simplify(ir, &inst);
    if (result == IR_NONE && !ir_host_has_vector_op(ir, inst.op, inst.aux))
        result = ir_expand_vector(ir, &inst);
    return result != IR_NONE ? result : ir_emit_vector(ir, inst);
}

IrValue ir_vzero(IrRegion *ir)
{
    return ir_vconst(ir, (IrVector){ 0 });
}

IrValue ir_vsplat(IrRegion *ir, IrSize lane, uint64_t value)
{
    return ir_vconst(ir, ir_splat(lane, value));
}

IrValue ir_vnot(IrRegion *ir, IrValue a)
{
    return ir_vxor(ir, a, ir_vsplat(ir, IR_SIZE_64, UINT64_MAX));
}

IrValue ir_vneg(IrRegion *ir, IrSize lane, IrValue a)
{
    return ir_vsub(ir, lane, ir_vzero(ir), a);
}

IrValue ir_vrotate_left(IrRegion *ir, IrSize lane, IrValue a, unsigned count)
{
    IrValue high = ir_vshl(ir, lane, a, count);

    return ir_vor(ir, high, ir_vshr(ir, lane, a, ir_lane_bits(lane) - count));
}

/* Whether each byte is known to be all ones or zero. */
static bool is_byte_mask(const IrRegion *ir, IrValue value)
{
    const IrInst *inst = &ir->insts[value];

    if (inst->op == IR_OP_vxor)
        return is_splat(ir, inst->args[1], IR_SIZE_8, 0xff) && is_byte_mask(ir, inst->args[0]);
    return inst->op == IR_OP_veq || inst->op == IR_OP_vgt ||
           (inst->op == IR_OP_vsar && inst->imm == ir_lane_bits(inst->aux) - 1);
}

IrValue ir_vselect(IrRegion *ir, IrValue mask, IrValue if_set, IrValue if_clear)
{
    if (is_byte_mask(ir, mask))
        return ir_vop3(ir, IR_OP_vchoose, if_clear, if_set, mask);
    IrValue chosen = ir_vand(ir, if_set, mask);
    return ir_vor(ir, chosen, ir_vandn(ir, if_clear, mask));
}

IrValue ir_vsign(IrRegion *ir, IrSize lane, IrValue a)
{
    return ir_vsar(ir, lane, a, ir_lane_bits(lane) - 1);
}

static IrValue is_higher(IrRegion *ir, IrSize lane, IrValue a, IrValue b)
{
    IrValue bias = ir_vsplat(ir, lane, ir_lane_sign(lane));
    IrValue biased = ir_vxor(ir, a, bias);

    return ir_vgt(ir, lane, biased, ir_vxor(ir, b, bias));
}

static IrValue is_at_least(IrRegion *ir, bool is_signed, IrSize lane, IrValue a, IrValue b)
{
    if (!is_signed && ir_host_has_vector_op(ir, IR_OP_vumin, lane))
        return ir_veq(ir, lane, ir_vop(ir, IR_OP_vumin, lane, a, b), b);
    return ir_vnot(ir, is_signed ? ir_vgt(ir, lane, b, a) : is_higher(ir, lane, b, a));
}

IrValue ir_vcompare(IrRegion *ir, IrCondition condition, IrSize lane, IrValue a, IrValue b)
{
    bool swaps = condition == IR_LT || condition == IR_LE || condition == IR_CC || condition == IR_LS;
    IrValue left = swaps ? b : a, right = swaps ? a : b;

    switch (condition) {
    case IR_EQ:
        return ir_veq(ir, lane, a, b);
    case IR_NE:
        return ir_vnot(ir, ir_veq(ir, lane, a, b));
    case IR_GT:
    case IR_LT:
        return ir_vgt(ir, lane, left, right);
    case IR_HI:
    case IR_CC:
        return is_higher(ir, lane, left, right);
    default:
        return is_at_least(ir, condition == IR_GE || condition == IR_LE, lane, left, right);
    }
}

static bool runs_other_code(const IrInst *inst)
{
    return inst->op == IR_OP_helper || inst->op == IR_OP_helper_if || inst->op == IR_OP_call ||
           inst->op == IR_OP_call_indirect;
}

/* A run of updates to one field would otherwise each wait for the store before. */
static IrValue load_or_forward_field(IrRegion *ir, size_t offset)
{
    IrValue first = ir->blocks[ir->current_block].first;

    for (unsigned v = ir->inst_count; v-- > first && ir_is_within_reach(ir, v);) {
        const IrInst *inst = &ir->insts[v];
        if (inst->op == IR_OP_store_field && inst->imm == offset && inst->aux == IR_SIZE_128)
            return inst->args[0];
        if (inst->op != IR_OP_set && (ir_traits(inst) & IR_EFFECT || runs_other_code(inst)))
            break;
    }
    return ir_load_field(ir, IR_SIZE_128, offset);
}

void ir_vor_field(IrRegion *ir, size_t offset, IrValue bits)
{
    if (!is_zero(ir, bits))
        ir_store_field(ir, IR_SIZE_128, offset, ir_vor(ir, bits, load_or_forward_field(ir, offset)));
}
