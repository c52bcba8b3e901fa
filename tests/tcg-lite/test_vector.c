/* Whatever the builder folds or expands, and whatever the host lacks, the code must agree with ir_eval_vector(). */
#include "tcg-lite/inspect.h"
#include "tcg-lite/vector.h"
#include "tests/tcg-lite/harness.h"

#include <criterion/criterion.h>

static const IrOp vector_ops[] = {
#define IR_OP(name, result, operands, traits) IR_OP_##name,
#include "tcg-lite/ops_vector.def"
#include "tests/effort.h"
#undef IR_OP
};
static const char *const hosts_without[] = { NULL, "avx2", "all" };

/* A region under construction, and what its variables must come to hold. */
typedef struct Program {
    GRand *random;
    IrRegion *ir;
    Outcome start;
    IrRegisters expected;
    unsigned first_variable, variable_count; /* The few that it uses, so that results feed each other. */
} Program;

static unsigned below(Program *p, unsigned limit)
{
    return g_rand_int_range(p->random, 0, (gint32)limit);
}

static IrVector corner_vector(Program *p, IrSize lane)
{
    const uint64_t corners[] = { 0, ir_lane_sign(lane), ir_lane_bits(lane), below(p, ir_lane_bits(lane)) };
    IrVector vector = { 0 };

    for (unsigned i = 0; i < ir_lane_count(lane); i++) {
        uint64_t corner = corners[below(p, G_N_ELEMENTS(corners))] + below(p, 3) - 1;
        ir_set_lane(&vector, lane, i, below(p, 3) ? corner : harness_corner_value(p->random));
    }
    return vector;
}

static IrVector random_constant(Program *p, IrSize lane)
{
    IrVector vector = corner_vector(p, lane);
    uint64_t repeated = below(p, 2) ? 0 : ir_lane(&vector, lane, 0);

    for (unsigned i = below(p, 3) ? 0 : IR_VECTOR_BYTES; i < ir_lane_count(lane); i++)
        ir_set_lane(&vector, lane, i, repeated);
    return vector;
}

static unsigned random_immediate(Program *p, IrOp op, IrSize lane)
{
    unsigned lanes = ir_lane_count(lane);

    switch (op) {
    case IR_OP_vshl:
    case IR_OP_vshr:
    case IR_OP_vsar:
        return below(p, 2) ? below(p, ir_lane_bits(lane) + 2) : 8 * below(p, 1U << lane);
    case IR_OP_vwindow:
        return below(p, IR_VECTOR_BYTES + 1);
    case IR_OP_vblend:
        return below(p, 1U << lanes);
    case IR_OP_vpick:
        return below(p, 256);
    case IR_OP_vcopy_lane:
        return below(p, lanes) + 16 * below(p, lanes);
    case IR_OP_vinsert:
    case IR_OP_vextract:
        return below(p, lanes);
    case IR_OP_vclmul:
        return below(p, 2) + 16 * below(p, 2);
    case IR_OP_sha1_rounds:
        return below(p, 4);
    default:
        return 0;
    }
}

static unsigned lane_sizes(IrOp op)
{
    bool has_wide_lanes = op == IR_OP_vsmul_even || op == IR_OP_vumul_even || op == IR_OP_vdot ||
                          op == IR_OP_vdot_mixed || op == IR_OP_vsext || op == IR_OP_vpack_ssat ||
                          op == IR_OP_vpack_usat;
    return has_wide_lanes ? IR_SIZE_64 : IR_SIZE_128;
}

static unsigned random_variable(Program *p)
{
    return (p->first_variable + below(p, p->variable_count)) % IR_CLASS_VARIABLES;
}

static IrValue random_operand(Program *p, char class, IrSize lane, IrVector *value)
{
    unsigned variable = random_variable(p);

    if (below(p, 4) == 0) {
        *value = random_constant(p, lane);
        return class == 'i' ? ir_const(p->ir, value->u64[0]) : ir_vconst(p->ir, *value);
    }
    *value = class == 'i' ? (IrVector){ .u64 = { p->expected.integer[variable] } } : p->expected.vector[variable];
    return ir_get(p->ir, class == 'i' ? variable : IR_FIRST_VECTOR + variable);
}

static void add_operation(Program *p, IrOp op, IrSize lane)
{
    const IrOpInfo *info = &ir_op_info[op];
    IrInst inst = { .op = op, .aux = lane, .imm = random_immediate(p, op, lane) };
    IrVector operands[IR_MAX_ARGS] = { 0 };
    unsigned variable = random_variable(p);

    ir_begin_origin(p->ir, p->ir->origin_count);
    for (unsigned i = 0; info->operands[i]; i++)
        inst.args[i] = random_operand(p, info->operands[i], lane, &operands[i]);
    IrVector value = ir_eval_vector(&inst, operands);
    IrValue result = ir_vector_op(p->ir, inst);

    if (info->result[0] == 'i') {
        p->expected.integer[variable] = value.u64[0];
        ir_set(p->ir, variable, result);
        return;
    }
    p->expected.vector[variable] = value;
    ir_set(p->ir, IR_FIRST_VECTOR + variable, result);
    for (unsigned i = 0, zeros = ir_vzero_bytes(p->ir, result); i < IR_VECTOR_BYTES; i++)
        cr_assert(!(zeros >> i & 1) || value.u8[i] == 0, "byte %u of %s is wrongly known to be zero", i, info->name);
}

static void begin(Program *p, IrSize lane, unsigned variable_count)
{
    p->ir = harness_begin(NULL);
    p->first_variable = below(p, IR_CLASS_VARIABLES);
    p->variable_count = variable_count;
    for (unsigned i = 0; i < variable_count; i++) {
        unsigned variable = (p->first_variable + i) % IR_CLASS_VARIABLES;
        p->start.registers.integer[variable] = harness_corner_value(p->random);
        p->start.registers.vector[variable] = corner_vector(p, lane);
    }
    p->expected = p->start.registers;
}

static void run_and_check(Program *p, const char *without)
{
    Outcome outcome;

    harness_end(p->ir);
    harness_compile(p->ir, below(p, 2));
    harness_execute(&p->start, &outcome);
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++) {
        const IrVector *actual = &outcome.registers.vector[i], *expected = &p->expected.vector[i];
        if (actual->u64[0] == expected->u64[0] && actual->u64[1] == expected->u64[1] &&
            outcome.registers.integer[i] == p->expected.integer[i])
            continue;
        GString *text = g_string_new(NULL);
        ir_print(p->ir, text);
        cr_log_error("%s", text->str);
        cr_assert_fail("a variable numbered %u is wrong on a host without %s", i, without ? without : "anything");
    }
}

static void on_each_host(void (*test)(Program *p, const char *without))
{
    for (unsigned i = 0; i < G_N_ELEMENTS(hosts_without); i++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(i);
        Program program = { .random = random };

        harness_init(hosts_without[i]);
        test(&program, hosts_without[i]);
    }
}

static void try_each_operation(Program *p, const char *without)
{
    for (unsigned i = 0; i < G_N_ELEMENTS(vector_ops); i++) {
        for (IrSize lane = IR_SIZE_8; lane < lane_sizes(vector_ops[i]); lane++) {
            for (unsigned repeat = 0; repeat < 60; repeat++) {
                begin(p, lane, 3);
                add_operation(p, vector_ops[i], lane);
                run_and_check(p, without);
            }
        }
    }
}

Test(vector, each_operation_has_its_meaning_at_each_lane_size, .timeout = 120)
{
    on_each_host(try_each_operation);
}

/* Folds happen between relatives, so each chain draws on a few neighbouring rows, and on exclusive or. */
static void try_chains(Program *p, const char *without)
{
    for (unsigned repeat = 0; repeat < 12000 / TEST_SHORTENING; repeat++) {
        unsigned first = below(p, G_N_ELEMENTS(vector_ops)), spread = 1 + below(p, 12);

        begin(p, below(p, IR_SIZE_128), 1 + below(p, 3));
        for (unsigned length = 2 + below(p, 5); length > 0; length--) {
            IrOp op = vector_ops[(first + below(p, spread)) % G_N_ELEMENTS(vector_ops)];
            if (below(p, 4) == 0)
                op = below(p, 2) ? IR_OP_vlow : IR_OP_vxor;
            add_operation(p, op, below(p, lane_sizes(op)));
        }
        run_and_check(p, without);
    }
}

Test(vector, folding_keeps_the_meaning_of_a_chain, .timeout = 120)
{
    on_each_host(try_chains);
}

Test(vector, moves_that_undo_each_other_vanish)
{
    harness_init(NULL);
    IrRegion *ir = harness_begin(NULL);
    IrValue a = ir_get(ir, IR_FIRST_VECTOR);
    IrValue sum = ir_vadd(ir, IR_SIZE_8, ir_vlow(ir, IR_SIZE_64, a), ir_vlow(ir, IR_SIZE_32, a));

    cr_expect_eq(ir_vwindow(ir, ir_vwindow(ir, a, a, 3), ir_vwindow(ir, a, a, 3), 13), a);
    cr_expect_eq(ir_vlow(ir, IR_SIZE_64, sum), sum);
    cr_expect_neq(ir_vlow(ir, IR_SIZE_32, sum), sum);
}
