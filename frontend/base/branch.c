/* Branches. They only describe how the block ends; the region's builder emits the jumps. */
#include "frontend/decode_fields.h"

static uint64_t relative(const Translator *t, int32_t instructions)
{
    return t->pc + (uint64_t)instructions * 4;
}

static void write_return_address(Translator *t)
{
    write_gpr_or_zr(t, CPU_LR, ir_address(t->ir, relative(t, 1)));
}

Flow translate_branch(Translator *t, const BranchFields *f)
{
    if (f->kind == END_CALL)
        write_return_address(t);
    return end_block(t, (BlockEnd){ .kind = f->kind, .target = relative(t, f->imm) });
}

Flow translate_branch_conditional(Translator *t, const BranchConditionalFields *f)
{
    return end_block(t, (BlockEnd){ .kind = END_BRANCH, .condition = f->cond, .target = relative(t, f->imm) });
}

Flow translate_branch_register(Translator *t, const BranchRegisterFields *f)
{
    IrValue target = read_gpr_or_zr(t, f->rn);
    if (f->kind == END_CALL_INDIRECT)
        write_return_address(t);
    return end_block(t, (BlockEnd){ .kind = f->kind, .value = target });
}

static Flow branch_on_bits(Translator *t, IrCondition condition, unsigned rt, uint64_t mask, int32_t instructions)
{
    return end_block(t, (BlockEnd){ .kind = END_BRANCH_BITS,
                                    .condition = condition,
                                    .value = read_gpr_or_zr(t, rt),
                                    .mask = mask,
                                    .target = relative(t, instructions) });
}

Flow translate_compare_branch(Translator *t, const CompareBranchFields *f)
{
    return branch_on_bits(t, f->cond, f->rt, f->sf ? UINT64_MAX : UINT32_MAX, f->imm);
}

Flow translate_test_branch(Translator *t, const TestBranchFields *f)
{
    return branch_on_bits(t, f->cond, f->rt, UINT64_C(1) << f->bit, f->imm);
}
