#include "tcg-lite/optimise.h"

static uint64_t bit(unsigned number)
{
    return 1ULL << number;
}

static void count_entries(IrRegion *ir)
{
    for (unsigned i = 0; i < ir->block_count; i++)
        ir->blocks[i].entries = i == 0;
    for (unsigned i = 0; i < ir->edge_count; i++)
        if (ir->edges[i].kind == IR_TO_BLOCK)
            ir->blocks[ir->edges[i].block].entries++;
}

static bool is_call(const IrInst *inst)
{
    return inst->op == IR_OP_call || inst->op == IR_OP_call_indirect;
}

/* Returns whether the block itself needs the flags that it is entered with, and to which blocks it hands them on. */
static bool reads_entry_flags(const IrRegion *ir, const IrBlock *block, uint64_t *handed_to)
{
    *handed_to = 0;
    for (const IrInst *inst = &ir->insts[block->first]; inst < &ir->insts[block->end]; inst++) {
        unsigned traits = ir_op_info[inst->op].traits;
        if (traits & (IR_READS_FLAGS | IR_ESCAPES))
            return true;
        if (traits & IR_EDGE) {
            const IrEdge *edge = &ir->edges[inst->edge];
            if (edge->kind == IR_TO_BLOCK)
                *handed_to |= bit(edge->block);
            else if (!edge->flags_dead)
                return true;
        }
        if (traits & IR_WRITES_FLAGS || is_call(inst))
            break;
    }
    return false;
}

static void find_live_flags(IrRegion *ir)
{
    uint64_t handed_to[IR_MAX_BLOCKS], live = 0, before;

    for (unsigned i = 0; i < ir->block_count; i++)
        if (reads_entry_flags(ir, &ir->blocks[i], &handed_to[i]))
            live |= bit(i);
    do {
        before = live;
        for (unsigned i = ir->block_count; i-- > 0;)
            if (handed_to[i] & live)
                live |= bit(i);
    } while (live != before);
    for (unsigned i = 0; i < ir->block_count; i++)
        ir->blocks[i].flags_live = live & bit(i);
}

/* What is known of the rest of a block, walking backwards. */
typedef struct Future {
    bool flags_live;
    uint64_t overwritten;            /* The variables that are set before anything can see them. */
    IrValue set_value[IR_VARIABLES]; /* For each of those, the value that it is set to. */
} Future;

static void drop_flags_result(IrInst *inst)
{
    switch (inst->op) {
    case IR_OP_adds:
        inst->op = IR_OP_add;
        break;
    case IR_OP_subs:
        inst->op = IR_OP_sub;
        break;
    case IR_OP_ands:
        inst->op = IR_OP_and;
        break;
    case IR_OP_adcs:
        inst->op = IR_OP_adc;
        break;
    default:
        break;
    }
}

static bool is_needed(const IrInst *inst, unsigned traits, const Future *future)
{
    if (inst->op == IR_OP_set)
        return !(future->overwritten & bit(inst->aux));
    return inst->last_use || traits & (IR_EFFECT | IR_ACCESS | IR_EDGE | IR_ESCAPES) ||
           (traits & IR_WRITES_FLAGS && future->flags_live);
}

/* The usual value of a helper_if nearly always becomes its result, so it may as well start in that variable. */
static void hand_target_to_usual(IrRegion *ir, IrValue position, Future *future)
{
    const IrInst *inst = &ir->insts[position];
    IrInst *usual = &ir->insts[inst->args[IR_ARG_USUAL]];

    if (usual->last_use == position && usual->origin == inst->origin) {
        usual->target = inst->target;
        future->set_value[inst->target - 1] = inst->args[IR_ARG_USUAL];
    }
}

static void track_variables(IrRegion *ir, IrValue position, unsigned traits, Future *future)
{
    IrInst *inst = &ir->insts[position];

    /* Computing a value in its variable writes that early, so nothing in between may look at the variable. */
    if (inst->target &&
        !(future->overwritten & bit(inst->target - 1) && future->set_value[inst->target - 1] == position))
        inst->target = 0;
    if (inst->op == IR_OP_set) {
        future->overwritten |= bit(inst->aux);
        future->set_value[inst->aux] = inst->args[0];
        ir->insts[inst->args[0]].target = inst->aux + 1;
    } else if (inst->op == IR_OP_get) {
        future->overwritten &= ~bit(inst->aux);
    } else if (traits & IR_SHOWS_STATE) {
        future->overwritten = 0;
    } else if (inst->op == IR_OP_helper_if && inst->target) {
        hand_target_to_usual(ir, position, future);
    }
}

static void track_flags(const IrRegion *ir, IrInst *inst, unsigned traits, Future *future)
{
    inst->flags_live = future->flags_live;
    if (traits & IR_WRITES_FLAGS || is_call(inst))
        future->flags_live = false;
    if (traits & (IR_READS_FLAGS | IR_ESCAPES) || (traits & IR_EDGE && ir_edge_needs_flags(ir, &ir->edges[inst->edge])))
        future->flags_live = true;
}

/* Without branches, which would be unpredictable. An absent operand marks IR_NONE, to no effect. */
static void note_uses(IrRegion *ir, IrValue position)
{
    const IrValue *args = ir->insts[position].args;
    unsigned count = args[3] | args[4] | args[5] ? IR_MAX_ARGS : 3;

    for (unsigned i = 0; i < count; i++) {
        IrValue *last_use = &ir->insts[args[i]].last_use;
        *last_use = *last_use > position ? *last_use : position;
    }
}

static void sweep_block(IrRegion *ir, const IrBlock *block)
{
    Future future;

    future.flags_live = false;
    future.overwritten = 0;
    for (IrValue position = block->end; position-- > block->first;) {
        IrInst *inst = &ir->insts[position];
        unsigned traits = ir_traits(inst);

        if (!is_needed(inst, traits, &future)) {
            inst->op = IR_OP_nop;
            continue;
        }
        if (traits & IR_WRITES_FLAGS && !future.flags_live)
            drop_flags_result(inst);
        note_uses(ir, position);
        if (traits & IR_EDGE && ir->edges[inst->edge].kind == IR_TO_BLOCK) {
            IrBlock *next = &ir->blocks[ir->edges[inst->edge].block];
            next->is_loop_head |= next <= block;
        }
        ir->overwritten[position] = traits & IR_SHOWS_STATE ? 0 : future.overwritten;
        track_variables(ir, position, traits, &future);
        track_flags(ir, inst, traits, &future);
    }
}

static bool may_store(IrOp op)
{
    return op == IR_OP_store || op == IR_OP_atomic || op == IR_OP_helper || op == IR_OP_helper_if || op == IR_OP_call ||
           op == IR_OP_call_indirect;
}

/* A fence waits for earlier stores. If the region makes none, it need not wait at each turn of a loop. */
static bool should_fence_at_entry(const IrRegion *ir)
{
    float fences = 0;

    for (const IrBlock *block = ir->blocks; block < ir->blocks + ir->block_count; block++) {
        for (const IrInst *inst = &ir->insts[block->first]; inst < &ir->insts[block->end]; inst++) {
            if (may_store(inst->op))
                return false;
            if (inst->op == IR_OP_fence)
                fences += block->weight;
        }
    }
    return fences > 1;
}

void ir_optimise(IrRegion *ir)
{
    count_entries(ir);
    ir->is_fenced_at_entry = (ir->block_count > 1 || ir->blocks[0].entries > 1) && should_fence_at_entry(ir);
    /* Nothing asks about a block that only the entry leads to. */
    if (ir->block_count > 1 || ir->blocks[0].entries > 1)
        find_live_flags(ir);
    for (unsigned i = 0; i < ir->block_count; i++)
        sweep_block(ir, &ir->blocks[i]);
}
