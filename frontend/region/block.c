#include "frontend/region/block.h"

#include "frontend/instrument/counting.h"
#include "frontend/memory/model.h"

enum {
    MAX_INSTRUCTIONS = 80,     /* So that a block fits in the smallest code cache. */
    MAX_LONG_VECTOR_IR = 1500, /* The same, where each instruction may make a run of operations. */
    SAFEPOINT_SPACING = 16,    /* In bytes, on a page that needs them. */
};
_Static_assert((int)MAX_INSTRUCTIONS < COUNT_CLOSE_RANGE, "a block that does not fit the budget is at close range");

/* Compilers clear so large a structure with a string instruction, which is slow to start. */
void translator_init(Translator *t, IrRegion *ir, CodeSource *source, const TranslatorConfig *config, CpuMode mode)
{
    static const Translator blank;

    copy_vectors(t, &blank, sizeof *t);
    t->ir = ir;
    t->source = source;
    t->config = config;
    t->mode = mode;
    t->model = memory_models[mode.memory];
    t->segments = ((config->cpu.segments - 1U) ^ mode.other_length) + 1;
}
_Static_assert(sizeof(Translator) % sizeof(IrVector) == 0, "it is copied in vectors");

void begin_region(Translator *t)
{
    ir_begin_region(t->ir, t->config->host_features, t->model->guard);
    t->ir->origin_repeats = t->segments - 1;
}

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
        ir_jump(t->ir, crossing_to(t, t->end.mode, t->end.target));
        break;
    default:
        ir_jump(t->ir, ir_to_caller(t->end.reason, t->end.target));
    }
}

/* Every loop has a branch that goes back or is indirect. */
static bool may_close_loop(const Translator *t)
{
    bool is_direct = t->end.kind == END_JUMP || t->end.kind == END_CALL || end_is_conditional(t->end.kind);

    return t->end.kind != END_EXIT && t->end.kind != END_CROSS && (!is_direct || t->end.target <= t->pc);
}

/* Most of a checkpoint's cost is in the parts that few transactions change, so each is saved when first needed. */
static Flow prepare_in_transaction(Translator *t)
{
    unsigned parts = (has_trait(t, DECODE_VECTOR) ? ARCH_VECTORS : 0) |
                     (has_trait(t, DECODE_SCALABLE | DECODE_CONTROL) ? ARCH_VECTORS | ARCH_CONTROLS : 0);

    if (has_trait(t, DECODE_FORBIDDEN))
        return FLOW_FORBIDDEN;
    return parts ? t->model->extend_checkpoint(t, parts) : FLOW_CONTINUE;
}

static Flow translate_instruction(Translator *t)
{
    const MemoryModel *model = t->model;
    Flow flow = !t->row ? FLOW_UNDEFINED : model->engine ? prepare_in_transaction(t) : FLOW_CONTINUE;

    if (flow != FLOW_CONTINUE)
        return flow;
    if (model->begin_instruction)
        model->begin_instruction(t);
    flow = UNLIKELY(t->segments > 1) ? translate_each_segment(t) : translate_row(t);
    if (t->is_refused)
        return FLOW_ABANDON;
    if (model->end_instruction && (flow == FLOW_CONTINUE || flow == FLOW_END))
        model->end_instruction(t, flow);
    return flow;
}

/* Replaces all that the instruction has emitted by an exit. */
static void discard_instruction(Translator *t, CpuExit reason)
{
    ir_discard_origin(t->ir);
    t->row = NULL;
    OBSERVE(t, begin_instruction, t);
    exit_at_instruction(t, reason);
}

/* Returns whether the block goes on. */
static bool translate_next(Translator *t)
{
    static const uint8_t exits[] = {
        [FLOW_UNDEFINED] = CPU_EXIT_UNDEFINED, [FLOW_FORBIDDEN] = CPU_EXIT_FORBIDDEN, [FLOW_ABANDON] = CPU_EXIT_ABANDON
    };
    uint32_t word;
    bool is_fetched = t->source->fetch(t->source, t->pc, &word);

    t->row = NULL;
    if (is_fetched)
        set_instruction(t, word);
    OBSERVE(t, before_instruction, t);
    ir_begin_origin(t->ir, t->pc);
    if (t->pc == t->block || t->pc % NOTE_PAGE_SIZE == 0)
        t->page_notes = t->source->notes(t->source, page_note_address(t->pc));
    if (UNLIKELY(t->page_notes & NOTE_INTERRUPTED) && t->pc % SAFEPOINT_SPACING == 0)
        ir_safepoint(t->ir);
    OBSERVE(t, begin_instruction, t);
    Flow flow = translate_instruction(t);
    if (flow != FLOW_CONTINUE && flow != FLOW_END) {
        discard_instruction(t, is_fetched ? exits[flow] : CPU_EXIT_FETCH);
        return false;
    }
    OBSERVE(t, end_instruction, t);
    if (flow == FLOW_END && t->model->close_loop && may_close_loop(t))
        t->model->close_loop(t);
    return flow == FLOW_CONTINUE;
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

    t->block = t->pc = address;
    t->has_saved_vectors = false;
    t->short_vectors = 0;
    t->aligned_sp = IR_NONE;
    if (t->model->begin_block)
        t->model->begin_block(t);
    OBSERVE(t, begin_block, t);
    for (; translate_next(t); t->pc += 4) {
        if (t->pc - address >= 4ULL * MAX_INSTRUCTIONS || !ir_has_room(t->ir) ||
            (t->segments > 1 && t->ir->inst_count - first > MAX_LONG_VECTOR_IR)) {
            end_block(t, (BlockEnd){ .kind = END_JUMP, .target = t->pc + 4 });
            break;
        }
    }
    if (t->model->end_block)
        t->model->end_block(t);
    OBSERVE(t, end_block, t);
    FlagsUse flags = find_flags_use(t->ir, first);
    return (BlockSummary){ .address = address,
                           .target = t->end.target,
                           .size = t->pc + 4 - address,
                           .kind = t->end.kind,
                           .flags = flags == FLAGS_UNTOUCHED && t->end.kind == END_BRANCH ? FLAGS_READ : flags };
}

BlockSummary translate_block(Translator *t, uint64_t address, BlockCounts *counts)
{
    begin_region(t);
    ir_begin_block(t->ir, address, 1);
    if (counts)
        ir_count_down(t->ir, &counts->countdown, ir_to_caller(IR_LEAVE_HOT, address));

    BlockSummary block = translate_block_body(t, address);
    IrEdge target = ir_to_address(block.target);
    if (block.kind == END_JUMP) {
        ir_jump(t->ir, target);
        return block;
    }
    if (end_is_conditional(block.kind)) {
        target.weight = 0.5F;
        emit_conditional_end(t, false, target);
        if (counts)
            ir_count(t->ir, &counts->fallen);
    } else {
        emit_transfer(t, target, block_end(&block));
    }
    if (end_is_conditional(block.kind) || end_is_call(block.kind))
        ir_jump(t->ir, ir_to_address(block_end(&block)));
    return block;
}
