#include "tcg-lite/inspect.h"

#include <string.h>

typedef struct Checker {
    const IrRegion *ir;
    IrValue oldest_usable;   /* The start of the block, or what follows its latest call. */
    unsigned written_origin; /* The latest origin that wrote a variable or the flags. */
} Checker;

static bool fits_class(char class, IrType own_type, IrType type)
{
    switch (g_ascii_tolower(class)) {
    case 'i':
        return type == IR_I32 || type == IR_I64;
    case 'v':
        return type == IR_V128;
    case 't':
        return type != IR_VOID && (type == IR_V128) == (own_type == IR_V128);
    default:
        return type != IR_VOID;
    }
}

static const char *check_operands(const Checker *checker, IrValue position)
{
    const IrInst *inst = &checker->ir->insts[position];
    const char *classes = ir_op_info[inst->op].operands;

    for (unsigned i = 0; i < IR_MAX_ARGS; i++) {
        IrValue value = inst->args[i];
        const IrInst *source = &checker->ir->insts[value];
        bool expected = i < strlen(classes);

        if (!value) {
            if (expected && !g_ascii_isupper(classes[i]))
                return "an operand is missing";
        } else if (!expected) {
            return "it has too many operands";
        } else if (value < checker->oldest_usable || value >= position || !*ir_op_info[source->op].result) {
            return "an operand is not a live value";
        } else if (!fits_class(classes[i], inst->type, source->type)) {
            return "an operand is of the wrong class";
        }
    }
    return NULL;
}

static const char *check_helper(const IrRegion *ir, const IrInst *inst)
{
    const IrHelper *helper = inst->helper;
    unsigned vectors = helper->result == IR_V128;

    for (unsigned i = 0; i < IR_HELPER_ARGS; i++) {
        IrType wanted = helper->parameters[i];
        if (wanted == IR_VOID ? inst->args[i] != IR_NONE : !fits_class('t', wanted, ir->insts[inst->args[i]].type))
            return "the arguments do not match the helper";
        vectors += wanted == IR_V128;
    }
    if (helper->traits & IR_HELPER_LEAN && vectors)
        return "a lean helper handles a vector";
    if (inst->op == IR_OP_helper_if && (helper->result == IR_VOID) != !inst->args[IR_ARG_USUAL])
        return "the usual value does not match the helper";
    return NULL;
}

static const char *check_control(const IrRegion *ir, const IrBlock *block, IrValue position)
{
    const IrInst *inst = &ir->insts[position];
    unsigned traits = ir_traits(inst);

    if (!(traits & IR_ENDS_BLOCK) != (position + 1 < block->end))
        return "a block must end with its only jump";
    if ((inst->op == IR_OP_call || inst->op == IR_OP_call_indirect) && inst[1].op != IR_OP_jump)
        return "a call must be followed by a jump";
    if (traits & IR_EDGE) {
        const IrEdge *edge = &ir->edges[inst->edge];
        if (inst->edge >= ir->edge_count || (edge->kind == IR_TO_BLOCK && edge->block >= ir->block_count))
            return "its edge leads nowhere";
        if (inst->op == IR_OP_call && edge->kind != IR_TO_ADDRESS)
            return "a call must be to an address";
    }
    return NULL;
}

static const char *check_inst(Checker *checker, const IrBlock *block, IrValue position)
{
    const IrInst *inst = &checker->ir->insts[position];
    char result = *ir_op_info[inst->op].result;
    const char *fault = check_operands(checker, position);

    if (!fault && (inst->op == IR_OP_helper || inst->op == IR_OP_helper_if))
        fault = check_helper(checker->ir, inst);
    if (!fault)
        fault = check_control(checker->ir, block, position);
    if (fault)
        return fault;
    if (g_ascii_islower(result) && !fits_class(result, inst->type, inst->type))
        return "its type is of the wrong class";
    if ((inst->op == IR_OP_get || inst->op == IR_OP_set) &&
        (inst->aux >= IR_VARIABLES || (inst->aux >= IR_FIRST_VECTOR) != (inst->type == IR_V128)))
        return "its variable is of the wrong class";
    if (ir_traits(inst) & IR_ACCESS && inst->origin == checker->written_origin)
        return "it can fault after its origin has changed the state";

    if (inst->op == IR_OP_set || ir_traits(inst) & IR_WRITES_FLAGS)
        checker->written_origin = inst->origin;
    if (inst->op == IR_OP_call || inst->op == IR_OP_call_indirect)
        checker->oldest_usable = position + 1;
    return NULL;
}

char *ir_verify(const IrRegion *ir)
{
    for (unsigned number = 0; number < ir->block_count; number++) {
        const IrBlock *block = &ir->blocks[number];
        unsigned end = number + 1 < ir->block_count ? block[1].first : ir->inst_count;
        Checker checker = { ir, block->first, UINT_MAX };

        if (block->end != end || block->end == block->first)
            return g_strdup_printf("block %u does not end with a jump", number);
        for (IrValue position = block->first; position < block->end; position++) {
            IrOp op = ir->insts[position].op;
            const char *fault = op == IR_OP_nop ? NULL : check_inst(&checker, block, position);
            if (fault)
                return g_strdup_printf("%%%u (%s) in block %u: %s", position, ir_op_info[op].name, number, fault);
        }
    }
    return NULL;
}
