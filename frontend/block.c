#include "frontend/block.h"

#include "frontend/counting.h"
#include "frontend/dependencies.h"
#include "frontend/memory.h"
#include "frontend/memory_brief.h"
#include "frontend/memory_traced.h"
#include "frontend/traps.h"

enum {
    MAX_INSTRUCTIONS = 80, /* So that a block fits in the smallest code cache. */
};
_Static_assert((int)MAX_INSTRUCTIONS < COUNT_CLOSE_RANGE, "a block that does not fit the budget is at close range");

void emit_conditional_end(Translator *t, bool negated, IrEdge edge)
{
    IrCondition condition = t->end.condition ^ negated;

    if (t->end.kind == END_BRANCH)
        ir_branch(t->ir, condition, edge);
    else
        ir_branch_bits(t->ir, condition, t->end.value, t->end.mask, edge);
}

void emit_transfer(Translator *t, IrEdge callee, uint64_t return_address)
{
    switch (t->end.kind) {
    case END_CALL:
        ir_call(t->ir, callee, return_address);
        break;
    case END_CALL_INDIRECT:
        ir_call_indirect(t->ir, t->end.value, return_address);
        break;
    case END_JUMP_INDIRECT:
        ir_jump_indirect(t->ir, t->end.value);
        break;
    case END_RETURN:
        ir_return(t->ir, t->end.value);
        break;
    case END_CROSS:
        ir_jump(t->ir, crossing_to(t->end.mode, t->end.target));
        break;
    default:
        ir_jump(t->ir, ir_to_caller(t->end.reason, t->end.target));
    }
}

/* Every loop has a branch that goes back or is indirect. */
static void note_progress(Translator *t)
{
    bool is_direct = t->end.kind == END_JUMP || t->end.kind == END_CALL || end_is_conditional(t->end.kind);

    if (t->end.kind != END_EXIT && t->end.kind != END_CROSS && (!is_direct || t->end.target <= t->pc))
        guest_progress(t);
}

/* Returns whether the block goes on. */
static bool translate_one(Translator *t)
{
    if (t->mode.counting)
        count_begin_instruction(t);
    ir_begin_origin(t->ir, t->pc);
    trap_instruction(t);
    if (!t->source->fetch(t->source, t->pc, &t->word)) {
        exit_at_instruction(t, CPU_EXIT_FETCH);
        return false;
    }
    t->is_on_stack = false;
    if (in_transaction(t))
        complete_checkpoint(t);
    trace_instruction(t);
    Flow flow = is_weak(t) ? translate_with_dependencies(t) : translate_instruction(t);
    if (t->mode.counting)
        count_end_instruction(t);
    if (t->mode.brief && t->is_not_brief) {
        ir_discard_origin(t->ir);
        exit_at_instruction(t, CPU_EXIT_NOT_BRIEF);
        return false;
    }
    if (flow == FLOW_CONTINUE)
        return true;
    if (flow != FLOW_END) {
        ir_discard_origin(t->ir);
        trap_instruction(t);
        exit_at_instruction(t, flow == FLOW_UNDEFINED ? CPU_EXIT_UNDEFINED : CPU_EXIT_FORBIDDEN);
    }
    note_progress(t);
    return false;
}

static FlagsUse find_flags_use(const IrRegion *ir, unsigned first)
{
    for (const IrInst *inst = &ir->insts[first]; inst < &ir->insts[ir->inst_count]; inst++) {
        unsigned traits = ir_op_info[inst->op].traits;
        if (traits & (IR_READS_FLAGS | IR_EDGE))
            return FLAGS_READ;
        if (traits & IR_WRITES_FLAGS)
            return FLAGS_OVERWRITTEN;
    }
    return FLAGS_UNTOUCHED;
}

BlockSummary translate_block_body(Translator *t, uint64_t address)
{
    unsigned first = t->ir->inst_count;

    t->has_saved_vectors = t->has_logged = t->is_not_brief = false;
    t->block = address;
    t->steps = 0;
    t->unsaved = t->mode.brief ? ~CPU_USUAL_CHECKPOINT : 0;
    t->aligned_sp = IR_NONE;
    if (t->mode.counting)
        count_begin_block(t, address);
    for (t->pc = address; translate_one(t); t->pc += 4) {
        if (t->pc - address >= 4ULL * MAX_INSTRUCTIONS || !ir_has_room(t->ir)) {
            end_block(t, (BlockEnd){ .kind = END_JUMP, .target = t->pc + 4 });
            break;
        }
    }
    if (t->mode.brief && t->end.kind != END_EXIT)
        spend_brief_steps(t);
    trace_block_end(t);
    if (t->mode.counting)
        count_end_block(t, address);
    FlagsUse flags = find_flags_use(t->ir, first);
    return (BlockSummary){ .address = address,
                           .target = t->end.target,
                           .size = t->pc + 4 - address,
                           .kind = t->end.kind,
                           .flags = flags == FLAGS_UNTOUCHED && t->end.kind == END_BRANCH ? FLAGS_READ : flags };
}

void translate_block(Translator *t, uint64_t address, BlockProfile *profile)
{
    ir_begin_region(t->ir, guest_guard(t->mode.memory));
    ir_begin_block(t->ir, address, 1);
    if (profile)
        ir_count_down(t->ir, &profile->countdown, ir_to_caller(IR_LEAVE_HOT, address));

    BlockSummary block = translate_block_body(t, address);
    IrEdge target = ir_to_address(block.target);
    if (profile)
        profile->summary = block;
    if (block.kind == END_JUMP) {
        ir_jump(t->ir, target);
        return;
    }
    if (end_is_conditional(block.kind)) {
        target.weight = 0.5F;
        emit_conditional_end(t, false, target);
        if (profile)
            ir_count(t->ir, &profile->fallen);
    } else {
        emit_transfer(t, target, block_end(&block));
    }
    if (end_is_conditional(block.kind) || end_is_call(block.kind))
        ir_jump(t->ir, ir_to_address(block_end(&block)));
}
