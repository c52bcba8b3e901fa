/*
 * Branches, calls and returns.
 *
 * A call is the host's, so that the host predicts the return. A return puts its address in RAX and trusts the stack;
 * the code after the call checks RAX, and looks any other address up. So the stack may hold anything that a call
 * put there, and may be cut short at any time.
 *
 * Code of a visiting table (see code.h) shares the stack of another, which pays nothing for that. A visitor's return
 * puts its address in RDX, and in RAX one that no call has; the code after a visitor's call checks the table too.
 */
#include "tcg-lite/optimise.h"
#include "tcg-lite/x86/lowering.h"

enum {
    BT_IMMEDIATE = X86_0F | 0xba,
    BT_EXTENSION = 4,
    NO_RETURN_ADDRESS = 1,
};

/* An edge that is taken more often than this has the flags saved before the branch, and no detour after it. */
static const float likely = 0.3F;

static const X86Test always = { X86_ALWAYS, X86_PARITY_IGNORED };

static const X86Map *map_after(const X86Lowering *l, const IrEdge *edge)
{
    return edge->kind == IR_TO_BLOCK ? l->blocks[edge->block].map : l->code->convention;
}

static unsigned table_after(const X86Lowering *l, const IrEdge *edge)
{
    return edge->crossing ? edge->crossing - 1U : l->table;
}

static bool inherits_flags(const X86Lowering *l, const IrEdge *edge)
{
    return edge->kind == IR_TO_BLOCK && edge->block > l->block && l->ir->blocks[edge->block].entries == 1;
}

static bool must_save_flags(const X86Lowering *l, const IrEdge *edge)
{
    return !l->flags.saved && ir_edge_needs_flags(l->ir, edge) && !inherits_flags(l, edge);
}

/* Only variables and the state reach the next block. Call this last before the jump; it keeps the host's flags. */
static void pass_flags_on(X86Lowering *l, const IrEdge *edge)
{
    if (!inherits_flags(l, edge) || !ir_edge_needs_flags(l->ir, edge))
        return;
    X86Block *successor = &l->blocks[edge->block];
    bool in_variable[2];

    for (unsigned which = 0; which < 2; which++) {
        IrValue value = l->flags.operands[which];
        in_variable[which] = value && l->places[value].variables;
        if (in_variable[which])
            successor->flag_variables[which] = __builtin_ctz(l->places[value].variables);
        else
            x86_store_flags_operand(l, which);
    }
    successor->flags = l->flags;
    for (unsigned which = 0; which < 2; which++)
        if (!in_variable[which])
            successor->flags.operands[which] = IR_NONE;
}

/* Any other edge leaves for the caller, and cannot be linked. */
static bool is_one_jump(const IrEdge *edge)
{
    return edge->kind != IR_TO_CALLER || edge->reason == IR_LEAVE_HOT;
}

/* The displacement gets its stub once the region is complete. */
static void add_exit(X86Lowering *l, uint8_t *displacement, const IrEdge *edge)
{
    l->exits[l->exit_count++] =
        (X86Exit){ edge->address, displacement, table_after(l, edge), .is_hot = edge->kind == IR_TO_CALLER };
}

static void jump_to_address(X86Lowering *l, X86Condition condition, const IrEdge *edge)
{
    x86_align_patch(&l->out, condition == X86_ALWAYS ? 1 : 2);
    add_exit(l, x86_jump_far(&l->out, condition, l->out.at), edge);
}

static void jump_to_block(X86Lowering *l, X86Condition condition, unsigned block)
{
    if (l->blocks[block].start)
        x86_jump(&l->out, condition, l->blocks[block].start);
    else
        l->fixups[l->fixup_count++] = (X86Fixup){ x86_jump_far(&l->out, condition, l->out.at), block };
}

/* Takes an edge that needs nothing done on the way. */
static void jump_straight(X86Lowering *l, X86Test test, const IrEdge *edge)
{
    uint8_t *skip = test.parity == X86_PARITY_FAILS ? x86_skip(&l->out, X86_P) : NULL;

    for (unsigned i = 0; i < (test.parity == X86_PARITY_HOLDS ? 2 : 1); i++) {
        X86Condition condition = i ? X86_P : test.condition;
        if (edge->kind == IR_TO_BLOCK)
            jump_to_block(l, condition, edge->block);
        else
            jump_to_address(l, condition, edge);
    }
    if (skip)
        x86_land(&l->out, skip);
}

static void prepare_edge(X86Lowering *l, const IrEdge *edge)
{
    if (must_save_flags(l, edge))
        x86_save_flags(l);
    x86_change_map(&l->out, l->map, map_after(l, edge), l->clean);
    if (edge->crossing)
        x86_store_sized(&l->out, X86_STATE(scratch.table), x86_imm(table_after(l, edge)), IR_SIZE_32);
}

static void take_edge(X86Lowering *l, const IrEdge *edge)
{
    if (is_one_jump(edge)) {
        jump_straight(l, always, edge);
        return;
    }
    x86_move_source_address(&l->out, X86_RAX, edge->address);
    x86_move(&l->out, X86_RCX, x86_imm(edge->reason));
    x86_jump_far(&l->out, X86_ALWAYS, l->code->stubs.leave);
}

/* Comes before the test, so that the host can fuse the test with its branch. */
static void before_branch(X86Lowering *l, const IrEdge *edge)
{
    if (must_save_flags(l, edge) && edge->weight > likely * l->weight)
        x86_save_flags(l);
    l->weight -= edge->weight;
}

static void branch(X86Lowering *l, X86Test test, const IrEdge *edge)
{
    pass_flags_on(l, edge);
    if (is_one_jump(edge) && !edge->crossing && !must_save_flags(l, edge) && map_after(l, edge) == l->map) {
        jump_straight(l, test, edge);
        return;
    }
    /* The detour must not empty a temporary that the hot path still counts on. */
    X86Flags flags = l->flags;
    for (unsigned which = 0; which < 2; which++)
        if (flags.operands[which] && l->places[flags.operands[which]].temp != X86_NO_REG)
            l->locked |= 1U << l->places[flags.operands[which]].temp;
    x86_jump_if(&l->out, test, l->parked.at);
    x86_switch_path(l);
    prepare_edge(l, edge);
    take_edge(l, edge);
    x86_switch_path(l);
    l->flags = flags;
}

static X86Test test_bits(X86Lowering *l, const IrInst *inst)
{
    uint64_t mask = inst->imm;
    X86Opcode wide = mask > UINT32_MAX ? X86_W : 0;
    X86Operand value = x86_use_any(l, inst->args[0]);
    X86Condition if_zero = X86_E;

    if (mask == UINT32_MAX || mask == UINT64_MAX || mask == 1ULL << 31 || mask == 1ULL << 63) {
        if (value.kind == X86_REGISTER)
            x86_test(&l->out, wide, value, value);
        else
            x86_alu(&l->out, X86_CMP, wide, value, x86_imm(0));
        if_zero = mask & 1 ? X86_E : X86_NS;
    } else if (!wide || x86_fits_32((int64_t)mask)) {
        x86_test(&l->out, wide, value, x86_imm((int32_t)mask));
    } else if (!(mask & (mask - 1))) {
        x86_op_imm(&l->out, X86_W | BT_IMMEDIATE, BT_EXTENSION, value, __builtin_ctzll(mask), 1);
        if_zero = X86_AE;
    } else {
        x86_test(&l->out, wide, x86_reg(x86_use(l, inst->args[0])), x86_constant(l, (IrVector){ .u64 = { mask } }));
    }
    return (X86Test){ inst->aux == IR_EQ ? if_zero : if_zero ^ 1, X86_PARITY_IGNORED };
}

static bool is_visitor(const X86Lowering *l)
{
    return l->table >= X86_FIRST_VISITING_TABLE;
}

static void after_call(X86Lowering *l, uint64_t return_address)
{
    x86_compare_address(&l->out, is_visitor(l) ? X86_RDX : X86_RAX, return_address);
    x86_jump_far(&l->out, X86_NE, l->code->stubs.lookup);
    if (is_visitor(l)) {
        x86_alu(&l->out, X86_CMP, 0, X86_STATE(scratch.table), x86_imm(l->table));
        x86_jump_far(&l->out, X86_NE, l->code->stubs.lookup);
    }
    l->map = l->code->convention;
    l->flags = x86_saved_flags;
    x86_forget_values(l);
}

static void lower_indirect(X86Lowering *l, const IrInst *inst)
{
    bool hides_address = inst->op == IR_OP_return && is_visitor(l);

    x86_save_flags(l);
    x86_move(&l->out, hides_address ? X86_RDX : X86_RAX, x86_locate(l, inst->args[0]));
    if (hides_address)
        x86_move(&l->out, X86_RAX, x86_imm(NO_RETURN_ADDRESS));
    x86_change_map(&l->out, l->map, l->code->convention, l->clean);
    if (inst->op == IR_OP_return)
        x86_byte(&l->out, X86_RET);
    else
        x86_emit_lookup(l->code, &l->out, l->table, inst->op == IR_OP_call_indirect);
    if (inst->op == IR_OP_call_indirect)
        after_call(l, inst->imm);
}

void x86_lower_control(X86Lowering *l, const IrInst *inst)
{
    const IrEdge *edge = &l->ir->edges[inst->edge];

    switch (inst->op) {
    case IR_OP_branch:
        before_branch(l, edge);
        branch(l, x86_prepare_test(l, inst->aux), edge);
        break;
    case IR_OP_branch_bits:
        before_branch(l, edge);
        x86_clobber_flags(l);
        branch(l, test_bits(l, inst), edge);
        break;
    case IR_OP_count_down:
        x86_clobber_flags(l);
        x86_alu(&l->out, X86_SUB, 0, x86_nearby(inst->counter), x86_imm(1));
        branch(l, (X86Test){ X86_S, X86_PARITY_IGNORED }, edge);
        break;
    case IR_OP_spend:
        x86_update_field(l, inst, X86_SUB);
        branch(l, (X86Test){ X86_S, X86_PARITY_IGNORED }, edge);
        break;
    case IR_OP_jump:
        pass_flags_on(l, edge);
        prepare_edge(l, edge);
        if (edge->kind != IR_TO_BLOCK || edge->block != l->block + 1)
            take_edge(l, edge);
        break;
    case IR_OP_call:
        prepare_edge(l, edge);
        x86_align_patch(&l->out, 1);
        add_exit(l, x86_call(&l->out, l->out.at), edge);
        after_call(l, inst->imm);
        break;
    default:
        lower_indirect(l, inst);
    }
}
