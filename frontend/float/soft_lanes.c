/* Runs a task on each lane, in soft float. */
#include "frontend/float/fallback.h"

static uint64_t (*const unary[FLOAT_OP_COUNT])(Soft *, uint64_t) = {
    [FLOAT_SQRT] = soft_sqrt,
    [FLOAT_RECPE] = soft_recip_estimate,
    [FLOAT_RSQRTE] = soft_rsqrt_estimate,
    [FLOAT_RECPX] = soft_recpx,
    [FLOAT_LOGB] = soft_logb,
    [FLOAT_URECPE] = soft_unsigned_recip_estimate,
    [FLOAT_URSQRTE] = soft_unsigned_rsqrt_estimate,
    [FLOAT_FLUSH] = soft_flush,
    [FLOAT_JCVT] = soft_to_fixed_js,
    [FLOAT_WIDEN] = soft_widen,
    [FLOAT_BFCVT] = soft_convert_bfloat,
};

static uint64_t (*const binary[FLOAT_OP_COUNT])(Soft *, uint64_t, uint64_t) = {
    [FLOAT_ADD] = soft_add,           [FLOAT_SUB] = soft_sub,       [FLOAT_MUL] = soft_mul,
    [FLOAT_MULX] = soft_mulx,         [FLOAT_DIV] = soft_div,       [FLOAT_RECPS] = soft_recip_step,
    [FLOAT_RSQRTS] = soft_rsqrt_step, [FLOAT_MAX] = soft_max,       [FLOAT_MIN] = soft_min,
    [FLOAT_MAXNM] = soft_max_num,     [FLOAT_MINNM] = soft_min_num, [FLOAT_SCALE] = soft_scale,
};

static uint64_t mask_if(bool holds)
{
    return holds ? UINT64_MAX : 0;
}

static uint64_t run_lane(Soft *s, SoftTask task, uint64_t n, uint64_t m, uint64_t addend)
{
    uint64_t sign = ir_lane_sign(s->size);

    switch (task.op) {
    case FLOAT_CMEQ:
        return mask_if(soft_compare(s, false, n, m) == ORDER_EQUAL);
    case FLOAT_CMGE:
        return mask_if(soft_compare(s, true, n, m) >= ORDER_EQUAL);
    case FLOAT_CMGT:
        return mask_if(soft_compare(s, true, n, m) == ORDER_GREATER);
    case FLOAT_CMP:
    case FLOAT_CMPE:
        return soft_compare(s, task.op == FLOAT_CMPE, n, m);
    case FLOAT_MADD:
        return soft_mul_add(s, addend, n, m);
    case FLOAT_MSUB:
        return soft_mul_add(s, addend, n ^ sign, m);
    case FLOAT_NMADD:
        return soft_mul_add(s, addend ^ sign, n ^ sign, m);
    case FLOAT_NMSUB:
        return soft_mul_add(s, addend ^ sign, n, m);
    case FLOAT_RINT:
    case FLOAT_RINTX:
        return soft_round_int(s, task.rounding, task.op == FLOAT_RINTX, n);
    case FLOAT_RINT32:
    case FLOAT_RINT64:
        return soft_round_int_n(s, task.op == FLOAT_RINT32 ? IR_SIZE_32 : IR_SIZE_64, task.rounding, n);
    case FLOAT_BFDOT:
        return soft_bfloat_dot(addend, n, m);
    case FLOAT_CVT:
        return soft_convert(s, task.result_size, task.rounding, n);
    case FLOAT_TO_FIXED:
        return soft_to_fixed(s, (Fixed){ task.result_size, task.is_unsigned, task.fraction_bits }, task.rounding, n);
    case FLOAT_FROM_FIXED:
        return soft_from_fixed(s, (Fixed){ task.size, task.is_unsigned, task.fraction_bits }, n);
    default:
        return unary[task.op] ? unary[task.op](s, n) : binary[task.op](s, n, m);
    }
}

IrVector soft_run(SoftTask task, uint32_t fpcr, uint32_t *fpsr, IrVector n, IrVector m, IrVector addend)
{
    Soft s = { .size = task.op == FLOAT_FROM_FIXED ? task.result_size : task.size, .fpcr = fpcr };
    IrVector result = { 0 };

    if (task.ignores_ahp)
        s.fpcr &= ~FPCR_AHP;
    for (unsigned i = 0; i < 1U << task.lanes_log2; i++) {
        uint64_t lane =
            run_lane(&s, task, ir_lane(&n, task.size, i), ir_lane(&m, task.size, i), ir_lane(&addend, task.size, i));
        ir_set_lane(&result, task.result_size, i, lane);
    }
    *fpsr |= s.raised;
    return result;
}
