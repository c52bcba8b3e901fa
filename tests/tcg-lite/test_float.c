/* Each operation of ops_float.def must give the same results and exceptions as host code and in the interpreter. */
#include "tcg-lite/float.h"
#include "tests/tcg-lite/float_values.h"
#include "tests/tcg-lite/harness.h"

#include <criterion/criterion.h>
#include <fenv.h>

enum {
    REGIONS = 24,
    STATES = 40,
    VARIABLES = 14, /* Some are at home in registers, and some in memory. */
};

static IrValue any_operand(IrFloats floats, GRand *random)
{
    IrValue value = ir_get(floats.ir, IR_FIRST_VECTOR + random_below(random, VARIABLES));

    return random_below(random, 3) ? value : ir_vlow(floats.ir, floats.width, value);
}

static IrValue build(IrFloats floats, IrOp op, GRand *random)
{
    IrValue a = any_operand(floats, random), b = any_operand(floats, random), c = any_operand(floats, random);
    IrType integer = random_below(random, 2) ? IR_I64 : IR_I32;

    switch (op) {
    case IR_OP_fsqrt:
        return ir_fop(floats, op, a, IR_NONE);
    case IR_OP_fmadd:
        return ir_fmadd(floats, g_rand_int(random) & (IR_FLOAT_NEGATE_PRODUCT | IR_FLOAT_NEGATE_ADDEND), a, b, c);
    case IR_OP_fround:
        return ir_fround(floats, random_below(random, IR_ROUND_CURRENT + 1), integer == IR_I32, a);
    case IR_OP_fblend:
        return ir_fblend(floats, a, b, c);
    case IR_OP_fwiden:
        return ir_fwiden(floats, a);
    case IR_OP_fnarrow:
        return ir_fnarrow(floats, a);
    case IR_OP_fto_int:
        return ir_fto_int(floats, integer, a);
    case IR_OP_ffrom_int:
        return ir_ffrom_int(floats, integer, ir_get(floats.ir, random_below(random, VARIABLES)));
    case IR_OP_fto_ints:
        return ir_fto_ints(floats, a);
    case IR_OP_ffrom_ints:
        return ir_ffrom_ints(floats, a);
    default:
        return ir_fop(floats, op, a, b);
    }
}

static bool has_shape(IrOp op, IrSize size, IrSize width)
{
    switch (op) {
    case IR_OP_fwiden:
    case IR_OP_fnarrow:
        return size < IR_SIZE_64 && width < IR_SIZE_128 && ir_host_has_float_op(harness_begin(NULL), op, size);
    case IR_OP_fto_int:
    case IR_OP_ffrom_int:
        return size > IR_SIZE_16 && width == size;
    case IR_OP_fto_ints:
    case IR_OP_ffrom_ints:
        return size == IR_SIZE_32;
    default:
        return size > IR_SIZE_16 && (op != IR_OP_fmadd || ir_host_has_float_op(harness_begin(NULL), op, size));
    }
}

static bool leaves_nan_open(IrOp op)
{
    return op >= IR_OP_fadd && op <= IR_OP_fmadd;
}

static void make_nans_alike(IrVector *vector, IrSize size)
{
    for (unsigned i = 0; i < ir_lane_count(size); i++) {
        if (is_nan_of(size, ir_lane(vector, size, i)))
            ir_set_lane(vector, size, i, UINT64_MAX);
    }
}

static void check_region(IrOp op, IrSize size, IrSize width, GRand *random)
{
    static Outcome starts[STATES], expected[STATES], actual;
    unsigned exceptions[STATES], target = random_below(random, VARIABLES);
    IrRegion *ir = harness_begin(NULL);
    IrValue result = build((IrFloats){ ir, size, width }, op, random);

    ir_set(ir, target + (ir_is_vector(ir, result) ? IR_FIRST_VECTOR : 0), result);
    harness_end(ir);
    for (unsigned i = 0; i < STATES; i++) {
        for (unsigned v = 0; v < VARIABLES; v++) {
            starts[i].registers.integer[v] = harness_corner_value(random);
            starts[i].registers.vector[v] = random_floats(random, size + (op == IR_OP_fnarrow));
        }
        ir_float_set_rounding(i % IR_ROUND_CURRENT);
        ir_float_set_exceptions(0);
        harness_interpret(ir, &starts[i], &expected[i]);
        exceptions[i] = ir_float_exceptions();
    }
    harness_compile(ir, false);
    for (unsigned i = 0; i < STATES; i++) {
        ir_float_set_rounding(i % IR_ROUND_CURRENT);
        ir_float_set_exceptions(0);
        harness_execute(&starts[i], &actual);
        if (ir_float_exceptions() != exceptions[i])
            cr_assert_fail("%s, size %u, width %u: raised %#x, not %#x", ir_op_info[op].name, size, width,
                           ir_float_exceptions(), exceptions[i]);
        if (leaves_nan_open(op)) {
            make_nans_alike(&expected[i].registers.vector[target], size);
            make_nans_alike(&actual.registers.vector[target], size);
        }
        harness_expect_same(ir, &expected[i], &actual, ir_op_info[op].name);
    }
}

static void check_every_operation(const char *without)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(754);

    harness_init(without);
    for (IrOp op = IR_OP_first_float + 1; ir_is_float_op(op); op++) {
        for (IrSize size = IR_SIZE_16; size <= IR_SIZE_64; size++) {
            for (IrSize width = size; width <= IR_SIZE_128; width++) {
                for (unsigned i = 0; i < REGIONS && has_shape(op, size, width); i++)
                    check_region(op, size, width, random);
            }
        }
    }
}

Test(float_ops, host_code_agrees_with_the_interpreter)
{
    check_every_operation(NULL);
}

Test(float_ops, host_code_for_the_baseline_agrees_with_the_interpreter)
{
    check_every_operation("all");
}

Test(float_environment, is_the_one_that_c_sees)
{
    static const int roundings[] = { [IR_ROUND_NEAREST] = FE_TONEAREST,
                                     [IR_ROUND_DOWN] = FE_DOWNWARD,
                                     [IR_ROUND_UP] = FE_UPWARD,
                                     [IR_ROUND_TO_ZERO] = FE_TOWARDZERO };
    static const int exceptions[] = { FE_INVALID, FE_DIVBYZERO, FE_OVERFLOW, FE_UNDERFLOW, FE_INEXACT };
    volatile double one = 1, ten = 10;

    for (unsigned i = 0; i < G_N_ELEMENTS(exceptions); i++) {
        ir_float_set_exceptions(1U << i);
        cr_expect_eq(fetestexcept(FE_ALL_EXCEPT), exceptions[i]);
        cr_expect_eq(ir_float_exceptions(), 1U << i);
    }
    for (IrRounding rounding = 0; rounding < IR_ROUND_CURRENT; rounding++) {
        fesetround(roundings[rounding]);
        volatile double expected[] = { one / ten, one / -ten, one / (one + one + one) };
        fesetround(roundings[rounding ^ 1]);
        ir_float_set_rounding(rounding);
        cr_expect(one / ten == expected[0] && one / -ten == expected[1] && one / (one + one + one) == expected[2]);
    }
}
