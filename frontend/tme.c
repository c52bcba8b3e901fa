/* The instructions of FEAT_TME. The outermost start and commit change the memory mode, so the runtime makes them. */
#include "frontend/decode_fields.h"
#include "frontend/memory_brief.h"

static IrValue read_depth(Translator *t)
{
    return ir_load_field(t->ir, IR_SIZE_32, offsetof(CpuState, htm.tx.depth));
}

static void write_depth(Translator *t, IrValue depth)
{
    ir_store_field(t->ir, IR_SIZE_32, offsetof(CpuState, htm.tx.depth), depth);
}

static void set_exit_value(Translator *t, uint64_t value)
{
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, exit_value), ir_const(t->ir, value));
}

/* Their loads too. */
static bool is_simd_or_float(uint32_t word)
{
    return (word & 0x0c000000) == 0x0c000000;
}

static bool may_change_predicates_or_controls(uint32_t word)
{
    bool is_scalable = (word & 0x1a000000) == 0; /* SVE and SME */
    bool is_msr = (word & 0xfff00000) == 0xd5100000;
    return is_scalable || is_msr;
}

/* Most of a checkpoint's cost is in the vectors and FPSR, which few transactions change. */
void complete_checkpoint(Translator *t)
{
    bool needs_all = may_change_predicates_or_controls(t->word);

    t->is_not_brief |= needs_all;
    if (t->has_saved_vectors || !(needs_all || is_simd_or_float(t->word)))
        return;
    IrValue has_saved = ir_load_field(t->ir, IR_SIZE_8, offsetof(CpuState, has_saved_vectors));
    if (t->mode.brief)
        save_brief_vectors(t, has_saved);
    else
        ir_branch_bits(t->ir, IR_EQ, has_saved, 1, ir_to_caller(CPU_EXIT_SAVE_VECTORS, t->pc));
    t->has_saved_vectors = true;
}

Flow translate_tstart(Translator *t, const TstartFields *f)
{
    if (!in_transaction(t)) {
        ir_store_field(t->ir, IR_SIZE_8, offsetof(CpuState, status_register), ir_const(t->ir, f->rt));
        if (!is_weak(t) && !t->mode.counting)
            return start_brief(t, f->rt);
        return exit_after_instruction(t, CPU_EXIT_TSTART);
    }
    t->is_not_brief = true;
    IrValue depth = ir_add_imm(t->ir, IR_I32, read_depth(t), 1);
    set_exit_value(t, HTM_NEST);
    ir_branch_bits(t->ir, IR_NE, depth, HTM_MAX_DEPTH + 1, ir_to_caller(CPU_EXIT_TX_FAILURE, t->pc));
    write_depth(t, depth);
    write_gpr_or_zr(t, f->rt, ir_const(t->ir, 0));
    return FLOW_CONTINUE;
}

Flow translate_ttest(Translator *t, const TtestFields *f)
{
    write_gpr_or_zr(t, f->rt, in_transaction(t) && !t->mode.brief ? read_depth(t) : ir_const(t->ir, in_transaction(t)));
    return FLOW_CONTINUE;
}

Flow translate_tcommit(Translator *t, const TcommitFields *f)
{
    (void)f;
    if (!in_transaction(t))
        return FLOW_UNDEFINED;
    if (t->mode.brief)
        return commit_brief(t);
    IrValue depth = ir_sub_imm(t->ir, IR_I32, read_depth(t), 1);
    ir_branch_bits(t->ir, IR_EQ, depth, HTM_MAX_DEPTH, ir_to_caller(CPU_EXIT_TCOMMIT, t->pc + 4));
    write_depth(t, depth);
    return FLOW_CONTINUE;
}

Flow translate_tcancel(Translator *t, const TcancelFields *f)
{
    if (!in_transaction(t))
        return FLOW_CONTINUE;
    set_exit_value(t, HTM_CNCL | f->imm);
    return exit_at_instruction(t, CPU_EXIT_TX_FAILURE);
}
