/* The operations that write or read the flags. See X86Flags. */
#include "tcg-lite/flags.h"
#include "tcg-lite/x86/host_flags.h"
#include "tcg-lite/x86/lowering.h"

enum {
    UCOMIS = X86_0F | 0x2e,
    COMIS = X86_0F | 0x2f,
    LARGEST_IMMEDIATE = INT32_MAX >> IR_FLAGS_IMMEDIATE_SHIFT,
};

static X86Operand operand_slot(unsigned which)
{
    return which ? X86_STATE(registers.flags.b) : X86_STATE(registers.flags.a);
}

void x86_store_flags_operand(X86Lowering *l, unsigned which)
{
    IrValue value = l->flags.operands[which];

    if (value && !l->flags.stored[which]) {
        x86_copy_word(l, operand_slot(which), x86_locate(l, value));
        l->flags.stored[which] = true;
    }
}

static void store_how(X86Lowering *l, uint32_t how)
{
    x86_store_sized(&l->out, X86_STATE(registers.flags.how), x86_imm((int32_t)how), IR_SIZE_32);
    l->flags.saved = true;
}

/* Only RAX can carry an image. If it is in use, its value waits in the slot that an image has no use for. */
static void move_image(X86Lowering *l, bool to_state)
{
    X86Asm *a = &l->out;
    uint32_t locked = l->locked;

    l->locked |= ~(1U << X86_RAX);
    bool borrows = x86_idle_temp(l, IR_I64) == X86_NO_REG;
    l->locked = locked;
    if (borrows)
        x86_store(a, operand_slot(1), x86_reg(X86_RAX));
    if (to_state) {
        x86_make_flags_image(a);
        x86_store(a, operand_slot(0), x86_reg(X86_RAX));
    } else {
        x86_move(a, X86_RAX, operand_slot(0));
        x86_load_flags_image(a);
    }
    if (borrows)
        x86_move(a, X86_RAX, operand_slot(1));
}

void x86_save_flags(X86Lowering *l)
{
    if (l->flags.saved)
        return;
    x86_store_flags_operand(l, 0);
    x86_store_flags_operand(l, 1);
    if (!l->flags.how) {
        move_image(l, true);
        l->flags.image = l->flags.host;
    }
    store_how(l, l->flags.how ? l->flags.how : x86_image_kind(l->flags.image));
}

void x86_clobber_flags(X86Lowering *l)
{
    if (!l->flags.how)
        x86_save_flags(l);
    l->flags.host = X86_FLAGS_LOST;
}

static IrType recipe_type(uint32_t how)
{
    return how & IR_FLAGS_WIDE ? IR_I64 : IR_I32;
}

static X86Operand recipe_operand(X86Lowering *l, unsigned which)
{
    IrValue value = l->flags.operands[which];

    if (which && l->flags.how & IR_FLAGS_IMMEDIATE)
        return x86_imm((int32_t)l->flags.how >> IR_FLAGS_IMMEDIATE_SHIFT);
    return value ? x86_source(l, value, recipe_type(l->flags.how)) : operand_slot(which);
}

static void follow_recipe(X86Lowering *l)
{
    uint32_t how = l->flags.how, locked = l->locked;
    X86Operand first = recipe_operand(l, 0), second = recipe_operand(l, 1);
    bool unfit = first.kind == X86_IMMEDIATE || (x86_is_memory(first) && x86_is_memory(second));

    if (x86_flags_need_temp(how) || unfit) {
        X86Reg temp = x86_temp(l, IR_I64);
        x86_move(&l->out, temp, first);
        first = x86_reg(temp);
    }
    l->flags.host = x86_compute_flags(&l->out, how, first, second);
    l->locked = locked;
}

static void compare_floats(X86Lowering *l, const IrInst *inst)
{
    X86Opcode opcode = (inst->imm ? COMIS : UCOMIS) | (inst->aux == IR_SIZE_64 ? X86_66 : 0);
    X86Operand second = x86_use_any(l, inst->args[1]);

    x86_sse2(&l->out, opcode, x86_use(l, inst->args[0]), second);
}

bool x86_can_repeat_fcmp(const X86Lowering *l)
{
    IrValue comparison = l->flags.comparison;
    const IrValue *operands = x86_inst(l, comparison)->args;
    bool is_in_block = comparison >= l->ir->blocks[l->block].first && comparison < l->position;

    return is_in_block && x86_has_place(l, operands[0]) && x86_has_place(l, operands[1]);
}

void x86_repeat_fcmp(X86Lowering *l)
{
    uint32_t locked = l->locked;

    compare_floats(l, x86_inst(l, l->flags.comparison));
    l->flags.host = X86_FLAGS_FLOAT;
    l->locked = locked;
}

/* With `as_integers`, the flags of a comparison of floats will not do. */
static void load_host_flags(X86Lowering *l, bool as_integers)
{
    if (as_integers && l->flags.host == X86_FLAGS_FLOAT)
        x86_clobber_flags(l);
    if (l->flags.host != X86_FLAGS_LOST)
        return;
    if (l->flags.how) {
        follow_recipe(l);
    } else if (!as_integers && x86_can_repeat_fcmp(l)) {
        x86_repeat_fcmp(l);
    } else if (l->flags.image != X86_FLAGS_LOST && !(as_integers && l->flags.image == X86_FLAGS_FLOAT)) {
        move_image(l, false);
        l->flags.host = l->flags.image;
    } else {
        x86_call(&l->out, l->code->stubs.restore_flags);
        l->flags.host = X86_FLAGS_BORROW;
    }
}

static void set_carry_sense(X86Lowering *l, X86HostFlags wanted)
{
    if (l->flags.host != wanted)
        x86_byte(&l->out, X86_CMC);
    l->flags.host = wanted;
}

static X86Test negate(X86Test test)
{
    static const X86Parity opposites[] = { X86_PARITY_IGNORED, X86_PARITY_FAILS, X86_PARITY_HOLDS };
    return (X86Test){ test.condition ^ 1, opposites[test.parity] };
}

X86Test x86_prepare_test(X86Lowering *l, IrCondition condition)
{
    /* For EQ, CS, MI, VS, HI, GE and GT. */
    static const X86Condition after_integers[] = { X86_E, X86_AE, X86_S, X86_O, X86_A, X86_GE, X86_G };
    static const X86Test after_floats[] = {
        { X86_E, X86_PARITY_FAILS },   { X86_AE, X86_PARITY_HOLDS }, { X86_B, X86_PARITY_FAILS },
        { X86_P, X86_PARITY_IGNORED }, { X86_A, X86_PARITY_HOLDS },  { X86_AE, X86_PARITY_IGNORED },
        { X86_A, X86_PARITY_IGNORED },
    };
    IrCondition positive = condition & ~1;

    load_host_flags(l, false);
    X86Test test = { after_integers[positive / 2], X86_PARITY_IGNORED };
    if (l->flags.host == X86_FLAGS_FLOAT)
        test = after_floats[positive / 2];
    else if (positive == IR_HI)
        set_carry_sense(l, X86_FLAGS_BORROW);
    else if (positive == IR_CS && l->flags.host == X86_FLAGS_CARRY)
        test.condition = X86_B;
    return condition & 1 ? negate(test) : test;
}

X86Jumps x86_jump_if(X86Asm *a, X86Test test, const uint8_t *target)
{
    X86Jumps jumps = { { NULL, NULL } };
    uint8_t *skip = test.parity == X86_PARITY_FAILS ? x86_skip(a, X86_P) : NULL;

    jumps.displacements[0] = x86_jump_far(a, test.condition, target);
    if (test.parity == X86_PARITY_HOLDS)
        jumps.displacements[1] = x86_jump_far(a, X86_P, target);
    if (skip)
        x86_land(a, skip);
    return jumps;
}

void x86_patch_jumps(X86Jumps jumps, const uint8_t *target)
{
    for (unsigned i = 0; i < 2 && jumps.displacements[i]; i++)
        x86_patch(jumps.displacements[i], target);
}

static void note_recipe(X86Lowering *l, const IrInst *inst, IrFlagsKind kind, IrValue a, IrValue b)
{
    int64_t constant = inst->type == IR_I32 ? (int32_t)x86_inst(l, b)->imm : (int64_t)x86_inst(l, b)->imm;
    uint32_t how = kind | (inst->type == IR_I64 ? IR_FLAGS_WIDE : 0);

    if (!b)
        constant = -1;
    if ((!b || ir_is_const(l->ir, b)) && constant <= LARGEST_IMMEDIATE && constant >= -LARGEST_IMMEDIATE) {
        how |= IR_FLAGS_IMMEDIATE | (uint32_t)constant << IR_FLAGS_IMMEDIATE_SHIFT;
        b = IR_NONE;
    }
    l->flags = (X86Flags){ .how = how, .operands = { a, b } };
}

static void lower_with_flags(X86Lowering *l, const IrInst *inst, X86Alu alu, IrFlagsKind of_operands,
                             IrFlagsKind of_result)
{
    IrValue a = inst->args[0], b = inst->args[1];

    if (!inst->last_use) {
        note_recipe(l, inst, of_operands, a, b);
        return;
    }
    note_recipe(l, inst, of_result, IR_NONE, alu == X86_AND ? IR_NONE : b);
    X86Operand source = x86_source(l, b, inst->type);
    x86_alu(&l->out, alu, x86_width(inst), x86_reg(x86_define_from(l, a)), source);
    l->flags.operands[0] = l->position;
    l->flags.host = alu == X86_SUB ? X86_FLAGS_BORROW : X86_FLAGS_CARRY;
}

/* Once the host's flags have been read, nothing need be kept for flags that die here. */
static void forget_if_dying(X86Lowering *l, const IrInst *inst)
{
    if (!inst->flags_live || ir_op_info[inst->op].traits & IR_WRITES_FLAGS)
        l->flags = (X86Flags){ .saved = true, .host = l->flags.host };
}

static void lower_add_with_carry(X86Lowering *l, const IrInst *inst)
{
    load_host_flags(l, true);
    set_carry_sense(l, X86_FLAGS_CARRY);
    forget_if_dying(l, inst);
    x86_clobber_flags(l);

    X86Operand source = x86_source(l, inst->args[1], inst->type);
    x86_alu(&l->out, X86_ADC, x86_width(inst), x86_reg(x86_define_from(l, inst->args[0])), source);
    if (inst->op == IR_OP_adcs)
        l->flags = (X86Flags){ .host = X86_FLAGS_CARRY };
}

static void lower_compare_if(X86Lowering *l, const IrInst *inst)
{
    X86Asm *a = &l->out;
    bool adds = inst->op == IR_OP_adds_if;
    X86HostFlags host = adds ? X86_FLAGS_CARRY : X86_FLAGS_BORROW;
    uint32_t how = (adds ? IR_FLAGS_ADD : IR_FLAGS_SUB) | (inst->type == IR_I64 ? IR_FLAGS_WIDE : 0);
    X86Test test = x86_prepare_test(l, inst->aux);

    forget_if_dying(l, inst);
    x86_reserve(l, X86_RAX);
    X86Operand second = x86_source(l, inst->args[1], inst->type), first = x86_use_any(l, inst->args[0]);
    X86Jumps holds = x86_jump_if(a, test, a->at);
    x86_move(a, X86_RAX, x86_imm(x86_flags_image(inst->imm, host)));
    x86_load_flags_image(a);
    uint8_t *done = x86_skip(a, X86_ALWAYS);

    x86_patch_jumps(holds, a->at);
    if (adds || (x86_is_memory(first) && x86_is_memory(second))) {
        x86_move(a, X86_RAX, first);
        first = x86_reg(X86_RAX);
    }
    x86_compute_flags(a, how, first, second);
    x86_land(a, done);
    l->flags = (X86Flags){ .host = host };
}

static void lower_fcmp(X86Lowering *l, const IrInst *inst)
{
    compare_floats(l, inst);
    l->flags = (X86Flags){ .host = X86_FLAGS_FLOAT, .comparison = l->position };
}

static void lower_get_flags(X86Lowering *l)
{
    load_host_flags(l, true);
    set_carry_sense(l, X86_FLAGS_CARRY);
    x86_reserve(l, X86_RAX);
    x86_make_flags_image(&l->out);
    x86_clobber_flags(l);
    x86_pack_flags_image(&l->out, X86_RAX);
    x86_define_as(l, X86_RAX);
}

static void lower_set_flags(X86Lowering *l, const IrInst *inst)
{
    l->flags = x86_saved_flags;
    X86Operand bits = x86_use_any(l, inst->args[0]);
    X86Reg temp = x86_temp(l, IR_I32);

    x86_move(&l->out, temp, bits);
    x86_spread_flag_bits(&l->out, temp);
    x86_store(&l->out, operand_slot(0), x86_reg(temp));
    store_how(l, IR_FLAGS_IMAGE);
    l->flags.image = X86_FLAGS_CARRY;
}

static void lower_test(X86Lowering *l, const IrInst *inst)
{
    X86Test test = x86_prepare_test(l, inst->aux);

    forget_if_dying(l, inst);
    X86Reg result = x86_define(l);
    x86_move(&l->out, result, x86_imm(test.parity == X86_PARITY_HOLDS));
    uint8_t *unordered = test.parity == X86_PARITY_IGNORED ? NULL : x86_skip(&l->out, X86_P);
    x86_setcc(&l->out, test.condition, x86_reg(result));
    if (unordered)
        x86_land(&l->out, unordered);
}

static void lower_select(X86Lowering *l, const IrInst *inst)
{
    X86Asm *a = &l->out;
    X86Test test = x86_prepare_test(l, inst->aux);
    IrValue chosen = inst->args[0], otherwise = inst->args[1];

    forget_if_dying(l, inst);
    /* A pair of conditional moves can say "or", but not "and". */
    if (test.parity == X86_PARITY_FAILS || (test.parity == X86_PARITY_IGNORED && x86_is_in_place(l, chosen))) {
        chosen = inst->args[1];
        otherwise = inst->args[0];
        test = negate(test);
    }
    X86Operand source = x86_use_any(l, chosen);
    X86Reg result = x86_define_from(l, otherwise);

    if (inst->type == IR_V128) {
        X86Jumps fails = x86_jump_if(a, negate(test), a->at);
        x86_move(a, result, source);
        x86_patch_jumps(fails, a->at);
        return;
    }
    x86_cmov(a, test.condition, x86_width(inst), result, source);
    if (test.parity == X86_PARITY_HOLDS)
        x86_cmov(a, X86_P, x86_width(inst), result, source);
}

void x86_lower_flags(X86Lowering *l, const IrInst *inst)
{
    switch (inst->op) {
    case IR_OP_adds:
        lower_with_flags(l, inst, X86_ADD, IR_FLAGS_ADD, IR_FLAGS_SUM);
        break;
    case IR_OP_subs:
        lower_with_flags(l, inst, X86_SUB, IR_FLAGS_SUB, IR_FLAGS_DIFFERENCE);
        break;
    case IR_OP_ands:
        lower_with_flags(l, inst, X86_AND, IR_FLAGS_AND, IR_FLAGS_AND);
        break;
    case IR_OP_adc:
    case IR_OP_adcs:
        lower_add_with_carry(l, inst);
        break;
    case IR_OP_adds_if:
    case IR_OP_subs_if:
        lower_compare_if(l, inst);
        break;
    case IR_OP_fcmp:
        lower_fcmp(l, inst);
        break;
    case IR_OP_get_flags:
        lower_get_flags(l);
        break;
    case IR_OP_set_flags:
        lower_set_flags(l, inst);
        break;
    case IR_OP_test:
        lower_test(l, inst);
        break;
    case IR_OP_select:
        lower_select(l, inst);
        break;
    default:
        g_assert_not_reached();
    }
}
