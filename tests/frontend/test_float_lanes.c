/*
 * The inline code for each operation must give what soft float alone does, exceptions included. Operands are aimed at
 * the results where the host differs from Arm, which random instructions would seldom hit.
 */
#include "frontend/cpu.h"
#include "frontend/float/fallback.h"
#include "tcg-lite/interpret.h"
#include "tcg-lite/x86/features.h"
#include "tests/tcg-lite/float_values.h"

#include <criterion/criterion.h>
#include <inttypes.h>

enum {
    STATES = 600,
    N = 0, /* The variables. */
    M,
    ADDEND,
    RESULT,
};

static CpuState cpu = { .model = cpu_models };
static IrHostFeatures host;
static IrRegion region;

static IrValue build(FloatLanes lanes, SoftTask task)
{
    IrRegion *ir = lanes.floats.ir;
    IrValue n = ir_get(ir, IR_FIRST_VECTOR + N), m = ir_get(ir, IR_FIRST_VECTOR + M);
    IrValue addend = ir_get(ir, IR_FIRST_VECTOR + ADDEND);
    Fixed fixed = { task.op == FLOAT_TO_FIXED ? task.result_size : task.size, task.is_unsigned, task.fraction_bits };

    switch (task.op) {
    case FLOAT_RINT:
    case FLOAT_RINTX:
        return float_round(lanes, task.rounding, task.op == FLOAT_RINTX, n);
    case FLOAT_CVT:
        return float_convert(lanes, task.result_size, task.rounding, n);
    case FLOAT_TO_FIXED:
        if (task.size != task.result_size)
            return ir_to_vector(ir, IR_I64, float_to_integer(lanes, fixed, task.rounding, n));
        return float_to_fixed(lanes, fixed, task.rounding, n);
    case FLOAT_FROM_FIXED:
        if (task.size == task.result_size)
            return float_from_fixed(lanes, fixed, n);
        lanes.floats.size = lanes.floats.width = task.result_size;
        return float_from_integer(lanes, fixed, ir_from_vector(ir, IR_I64, n));
    default:
        return float_apply(
            lanes, task.op,
            (FloatOperands){ n, float_has_m(task.op) ? m : IR_NONE, float_has_addend(task.op) ? addend : IR_NONE });
    }
}

/* Makes n * m or n / m nearly the least normal number, or n * m nearly cancel the addend or half of its last place. */
static void aim(IrVector *vectors, SoftTask task, GRand *random)
{
    IrSize size = task.size;
    Soft *s = &(Soft){ .size = size };
    uint64_t least = float_least_normal(size), half_place = float_power(size, -float_fraction_bits(size) - 1);
    int kind = random_below(random, 6);

    for (unsigned i = 0; i < ir_lane_count(size) && kind < 3; i++) {
        uint64_t m = ir_lane(&vectors[M], size, i), addend = ir_lane(&vectors[ADDEND], size, i);
        uint64_t goal = kind == 0 ? least : kind == 1 ? addend : soft_mul(s, addend & float_infinity(size), half_place);
        uint64_t n = task.op == FLOAT_DIV ? soft_mul(s, goal, m) : soft_div(s, goal, m);
        ir_set_lane(&vectors[N], size, i, n + random_below(random, 3) - 1);
        if (kind == 0)
            ir_set_lane(&vectors[ADDEND], size, i, addend & (ir_lane_sign(size) | 1));
    }
}

static void check_mode(SoftTask task, bool unusual, bool expects_specials, GRand *random)
{
    FloatLanes lanes = { .floats = { &region, task.size, task.size + task.lanes_log2 },
                         .unusual = unusual,
                         .expects_specials = expects_specials };
    IrVector *v = cpu.core.registers.vector;

    ir_begin_region(&region, host, NULL);
    ir_begin_block(&region, 0, 1);
    ir_begin_origin(&region, 0);
    ir_set(&region, IR_FIRST_VECTOR + RESULT, build(lanes, task));
    ir_jump(&region, ir_to_caller(CPU_EXIT_MODE, 0));

    for (unsigned i = 0; i < (float_has_m(task.op) && task.op <= FLOAT_NMSUB ? STATES : STATES / 10); i++) {
        for (unsigned operand = N; operand <= ADDEND; operand++)
            v[operand] = random_floats(random, task.size);
        aim(v, task, random);
        cpu_set_fpcr(&cpu, g_rand_int(random) & (unusual ? UINT32_MAX : FPCR_RMODE));
        /* The code for specials counts on the flags that are set already. */
        uint32_t fpsr = expects_specials ? g_rand_int(random) & (FPSR_IXC | FPSR_UFC | FPSR_IDC) : 0;
        cpu_set_fpsr(&cpu, fpsr);
        cpu.avoidable_fallbacks = 0;
        cpu_begin_collecting_exceptions(&cpu);
        ir_interpret(&cpu.core, &region);
        cpu_end_collecting_exceptions(&cpu);

        uint32_t raised = cpu_fpsr(&cpu);
        IrVector expected = soft_run(task, cpu.fpcr, &fpsr, v[N], v[M], v[ADDEND]);
        if (raised != fpsr || memcmp(expected.u8, v[RESULT].u8, sizeof expected.u8) != 0)
            cr_assert_fail("task %#x under FPCR %#x, on %#" PRIx64 ", %#" PRIx64 " and %#" PRIx64 ": %#" PRIx64
                           " raising %#x, not %#" PRIx64 " raising %#x",
                           task.bits, cpu.fpcr, v[N].u64[0], v[M].u64[0], v[ADDEND].u64[0], v[RESULT].u64[0], raised,
                           expected.u64[0], fpsr);
    }
}

static void check(SoftTask task, GRand *random)
{
    for (unsigned mode = 0; mode < (task.op <= FLOAT_NMSUB ? 4 : 2); mode++)
        check_mode(task, mode & 1, mode & 2, random);
}

static SoftTask task_of(IrFloats floats, FloatOp op, IrSize result_size, Rounding rounding)
{
    SoftTask task = fallback_for(floats, op, (FloatOperands){ 0 }).task;

    task.result_size = result_size;
    task.rounding = rounding;
    return task;
}

static void check_fixed(SoftTask task, IrSize fixed_size, GRand *random)
{
    bool may_scale = task.rounding == ROUND_ZERO || task.op == FLOAT_FROM_FIXED;

    for (unsigned variant = 0; variant < (may_scale ? 8 : 2); variant++) {
        task.is_unsigned = variant % 2;
        task.fraction_bits = variant < 2 ? 0 : variant < 4 ? ir_lane_bits(fixed_size) : 1U + random_below(random, 16);
        check(task, random);
    }
}

static void check_conversions(IrFloats floats, GRand *random)
{
    IrSize size = floats.size;

    for (Rounding rounding = 0; rounding <= ROUND_TIE_AWAY; rounding++)
        check(task_of(floats, FLOAT_RINT, size, rounding), random);
    check(task_of(floats, FLOAT_RINTX, size, ROUND_FPCR), random);

    for (IrSize other = IR_SIZE_16; other <= IR_SIZE_64; other++) {
        if (other != size && other + floats.width - size <= IR_SIZE_128)
            check(task_of(floats, FLOAT_CVT, other, ROUND_FPCR), random);
        if (other != size && !ir_is_scalar(floats))
            continue;
        if (other == size || size > IR_SIZE_16)
            check_fixed(task_of(floats, FLOAT_FROM_FIXED, other, ROUND_FPCR), size, random);
        for (Rounding rounding = 0; rounding <= ROUND_TIE_AWAY && (other == size || other > IR_SIZE_16); rounding++)
            check_fixed(task_of(floats, FLOAT_TO_FIXED, other, rounding), other, random);
    }
}

static void check_every_operation(const char *without)
{
    /* The others are made of these, or never inline. */
    static const FloatOp ops[] = { FLOAT_SQRT,  FLOAT_ADD,   FLOAT_SUB,    FLOAT_MUL,  FLOAT_MULX,
                                   FLOAT_DIV,   FLOAT_RECPS, FLOAT_RSQRTS, FLOAT_MAX,  FLOAT_MIN,
                                   FLOAT_MAXNM, FLOAT_MINNM, FLOAT_CMEQ,   FLOAT_CMGE, FLOAT_CMGT,
                                   FLOAT_MADD,  FLOAT_MSUB,  FLOAT_NMADD,  FLOAT_NMSUB };
    g_autoptr(GRand) random = g_rand_new_with_seed(2008);

    cr_assert(x86_detect_features(without, &host));
    for (IrSize size = IR_SIZE_16; size <= IR_SIZE_64; size++) {
        for (IrSize width = size; width <= IR_SIZE_128; width++) {
            IrFloats floats = { &region, size, width };
            for (unsigned i = 0; i < G_N_ELEMENTS(ops); i++)
                check(task_of(floats, ops[i], size, ROUND_FPCR), random);
            check_conversions(floats, random);
        }
    }
}

Test(float_lanes, inline_code_agrees_with_soft_float)
{
    check_every_operation(NULL);
}

Test(float_lanes, inline_code_for_the_baseline_agrees_with_soft_float)
{
    check_every_operation("all");
}

Test(float_control, fpsr_gathers_the_hosts_exceptions_and_saturation)
{
    cpu_begin_collecting_exceptions(&cpu);
    cpu_set_fpsr(&cpu, FPSR_IDC);
    ir_float_set_exceptions(IR_FLOAT_INEXACT);
    cpu.saturated.u8[15] = 1;
    cr_expect_eq(cpu_fpsr(&cpu), FPSR_QC | FPSR_IDC | FPSR_IXC);
    cpu_set_fpsr(&cpu, FPSR_DZC);
    cr_expect_eq(cpu_fpsr(&cpu), FPSR_DZC);
}

Test(float_control, exceptions_outside_translated_code_are_not_the_programs)
{
    cpu_begin_collecting_exceptions(&cpu);
    ir_float_set_exceptions(IR_FLOAT_OVERFLOW);
    cpu_end_collecting_exceptions(&cpu);
    ir_float_set_exceptions(IR_FLOAT_INEXACT);
    cr_expect_eq(cpu_fpsr(&cpu), FPSR_OFC);
    cpu_begin_collecting_exceptions(&cpu);
    cr_expect_eq(cpu_fpsr(&cpu), FPSR_OFC);
}

Test(float_control, only_the_bits_that_exist_can_be_set)
{
    cpu_set_fpcr(&cpu, UINT32_MAX);
    cpu_set_fpsr(&cpu, UINT32_MAX);
    cr_expect_eq(cpu.fpcr, 0x07c80000);
    cr_expect_eq(cpu_fpsr(&cpu), 0xf800009f);
}
