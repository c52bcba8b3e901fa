/*
 * Calls of helpers. The arguments go to the state, and a shared stub does the rest, so a call is short and moves no
 * value: it can sit on a cold path.
 */
#include "tcg-lite/x86/lowering.h"

#include <float.h>
#include <string.h>

enum {
    UCOMIS = X86_0F | 0x2e,
    PTEST = X86_66 | X86_0F38 | 0x17,
    PMOVMSKB = X86_66 | X86_0F | 0xd7,
    PINSRQ = X86_66 | X86_0F3A | X86_W | 0x22,
};

static void pass(X86Lowering *l, size_t offset, X86Operand argument, unsigned words)
{
    if (argument.kind == X86_REGISTER && words == 2) {
        x86_store(&l->out, x86_state(offset), argument);
        return;
    }
    for (unsigned word = 0; word < words; word++) {
        x86_copy_word(l, x86_state(offset + word * sizeof(uint64_t)), argument);
        argument.value += sizeof(uint64_t);
    }
}

void x86_call_helper(X86Lowering *l, const IrHelper *helper, const X86Operand arguments[IR_HELPER_ARGS])
{
    unsigned in_registers = 0, on_stack = 0;

    /* As the ABI has it, a vector that does not fit in the remaining registers goes on the stack whole. */
    for (unsigned i = 0; i < IR_HELPER_ARGS && helper->parameters[i] != IR_VOID; i++) {
        unsigned words = helper->parameters[i] == IR_V128 ? 2 : 1;
        bool fits = in_registers + words <= IR_REGISTER_WORDS;
        unsigned *used = fits ? &in_registers : &on_stack;
        size_t first = fits ? offsetof(IrState, scratch.register_words) : offsetof(IrState, scratch.stack_words);

        pass(l, first + *used * sizeof(uint64_t), arguments[i], words);
        *used += words;
    }
    x86_copy_word(l, X86_STATE(scratch.helper), x86_imm((intptr_t)helper->function - x86_helper_origin()));
    x86_call(&l->out, helper->traits & IR_HELPER_LEAN ? l->code->stubs.call_lean_helper : l->code->stubs.call_helper);
    if (helper->traits & IR_HELPER_FAULTS)
        x86_note_safepoint(l, l->out.at - 1, l->ir->origins[x86_inst(l, l->position)->origin]);
}

static void gather_arguments(X86Lowering *l, const IrInst *inst, X86Operand arguments[IR_HELPER_ARGS])
{
    for (unsigned i = 0; i < IR_HELPER_ARGS && inst->args[i]; i++) {
        IrValue value = inst->args[i];
        arguments[i] = x86_source(l, value, x86_inst(l, value)->type);
    }
}

static void fetch_result(X86Lowering *l, const IrInst *inst, X86Reg result)
{
    /* A vector was stored in halves, and a load of the whole would have to wait for them. */
    x86_load_sized(&l->out, result, X86_STATE(scratch.result), inst->type == IR_I32 ? IR_SIZE_32 : IR_SIZE_64);
    if (inst->type == IR_V128)
        x86_sse_imm(&l->out, PINSRQ, result, result, X86_STATE(scratch.result.u64[1]), 1);
}

/* Returns the condition under which the helper must be called. */
static X86Condition test_trigger(X86Lowering *l, IrTrigger trigger, X86Reg reg, X86Reg temp)
{
    static const float least_float = FLT_MIN;
    static const double least_double = DBL_MIN;
    IrVector least = { 0 };

    switch (trigger) {
    case IR_IF_NONZERO:
    case IR_IF_ZERO:
        if (x86_is_xmm(reg))
            x86_sse2(&l->out, PTEST, reg, x86_reg(reg));
        else
            x86_test(&l->out, X86_W, x86_reg(reg), x86_reg(reg));
        return trigger == IR_IF_ZERO ? X86_E : X86_NE;
    case IR_IF_ODD:
        x86_test(&l->out, 0, x86_reg(reg), x86_imm(1));
        return X86_NE;
    case IR_IF_ANY_SIGN:
        x86_sse2(&l->out, PMOVMSKB, temp, x86_reg(reg));
        x86_test(&l->out, 0, x86_reg(temp), x86_reg(temp));
        return X86_NE;
    case IR_IF_LEAST32:
    case IR_IF_LEAST64:
        x86_alu(&l->out, X86_CMP, trigger == IR_IF_LEAST64 ? X86_W : 0, x86_reg(reg), x86_imm(1));
        return X86_O;
    case IR_IF_NAN32:
    case IR_IF_NAN64:
        x86_sse2(&l->out, UCOMIS | (trigger == IR_IF_NAN64 ? X86_66 : 0), reg, x86_reg(reg));
        return X86_P;
    case IR_IF_NAN_OR_MIN32:
        memcpy(&least, &least_float, sizeof least_float);
        x86_sse2(&l->out, UCOMIS, reg, x86_constant(l, least));
        return X86_E;
    case IR_IF_NAN_OR_MIN64:
        memcpy(&least, &least_double, sizeof least_double);
        x86_sse2(&l->out, UCOMIS | X86_66, reg, x86_constant(l, least));
        return X86_E;
    }
    g_assert_not_reached();
}

static void lower_helper_if(X86Lowering *l, const IrInst *inst)
{
    X86Operand arguments[IR_HELPER_ARGS] = { 0 };
    IrValue usual = inst->args[IR_ARG_USUAL];
    X86Reg tested = x86_use(l, inst->args[IR_ARG_TESTED]);
    X86Reg temp = inst->aux == IR_IF_ANY_SIGN ? x86_temp(l, IR_I32) : X86_NO_REG;
    X86Operand usual_place = usual ? x86_use_any(l, usual) : x86_imm(0);

    gather_arguments(l, inst, arguments);
    /* Where there is a choice, the result stays where the usual value is. */
    X86Reg result = !usual ? X86_NO_REG : x86_is_in_place(l, usual) ? x86_define_from(l, usual) : x86_define(l);
    bool repeats_fcmp = !l->flags.saved && x86_can_repeat_fcmp(l);
    if (!repeats_fcmp)
        x86_clobber_flags(l);
    x86_jump_far(&l->out, test_trigger(l, inst->aux, tested, temp), l->parked.at);
    if (usual)
        x86_move(&l->out, result, usual_place);

    x86_switch_path(l);
    x86_call_helper(l, inst->helper, arguments);
    if (usual)
        fetch_result(l, inst, result);
    x86_rejoin(l);
    if (repeats_fcmp) {
        l->locked = result != X86_NO_REG ? 1U << result : 0;
        x86_repeat_fcmp(l);
    }
}

/* With no arguments and no cold path to keep simple, the temporaries can carry the function and its result. */
static void call_bare_helper(X86Lowering *l, const IrInst *inst)
{
    l->locked |= X86_INTEGER_TEMPS;
    for (uint32_t temps = X86_INTEGER_TEMPS; temps; temps &= temps - 1)
        x86_reserve(l, __builtin_ctz(temps));
    x86_move(&l->out, X86_RAX, x86_imm((intptr_t)inst->helper->function));
    x86_call(&l->out, l->code->stubs.call_bare_helper);
    if (inst->last_use)
        x86_define_as(l, X86_RAX);
}

void x86_lower_helper(X86Lowering *l, const IrInst *inst)
{
    X86Operand arguments[IR_HELPER_ARGS] = { 0 };

    if (inst->op == IR_OP_helper_if) {
        lower_helper_if(l, inst);
        return;
    }
    x86_clobber_flags(l);
    /* The helper may clear an exception that the comparison would raise again. */
    l->flags.comparison = IR_NONE;
    if (inst->helper->traits == IR_HELPER_LEAN && !inst->args[0] && inst->type != IR_I32) {
        call_bare_helper(l, inst);
        return;
    }
    gather_arguments(l, inst, arguments);
    x86_call_helper(l, inst->helper, arguments);
    if (inst->last_use)
        fetch_result(l, inst, x86_define(l));
}
