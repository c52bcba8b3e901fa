/* The instructions of FEAT_TME. What a start or a commit does depends on the engine, and so on the memory model. */
#include "frontend/decode_fields.h"
#include "frontend/memory/model.h"

Flow translate_tstart(Translator *t, const TstartFields *f)
{
    if (!in_transaction(t))
        ir_store_field(t->ir, IR_SIZE_8, offsetof(CpuState, transaction.status_register), ir_const(t->ir, f->rt));
    return t->model->start_transaction ? t->model->start_transaction(t, f->rt) : FLOW_ABANDON;
}

Flow translate_ttest(Translator *t, const TtestFields *f)
{
    write_gpr_or_zr(t, f->rt, in_transaction(t) ? t->model->transaction_depth(t) : ir_const(t->ir, 0));
    return FLOW_CONTINUE;
}

Flow translate_tcommit(Translator *t, const TcommitFields *f)
{
    (void)f;
    return in_transaction(t) ? t->model->commit_transaction(t) : FLOW_UNDEFINED;
}

Flow translate_tcancel(Translator *t, const TcancelFields *f)
{
    if (!in_transaction(t))
        return FLOW_CONTINUE;
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, exit_value), ir_const(t->ir, HTM_CNCL | f->imm));
    return exit_at_instruction(t, CPU_EXIT_TX_FAILURE);
}
