#include "frontend/region/region.h"

#include "frontend/region/graph.h"

enum {
    LOOK_AHEAD_BLOCKS = 8,
    MAX_STUB_SIZE = 6 * 4,
};

#define V(number) (IR_FIRST_VECTOR + (number))
/* By reads and writes in a compiler, interpreters and a database. Loops choose for themselves. */
const uint8_t cpu_favourite_variables[] = { 0,    1,    2,    19,   CPU_SP, 20,   21,   23,   3,     CPU_LR, 22,
                                            V(0), V(1), V(2), V(3), V(4),   V(5), V(6), V(7), V(16), V(17),  V(8) };
const unsigned cpu_favourite_count = sizeof cpu_favourite_variables;

typedef struct Builder {
    Translator *t;
    HistorySource *history;
    RegionGraph graph;
    uint8_t ir_block[IR_MAX_BLOCKS]; /* By node: the IR block that it heads, or NO_NODE if it goes on with another. */
} Builder;

/* It overwrites t->ir. */
static BlockSummary summarise(Builder *builder, uint64_t address)
{
    BlockHistory block;

    if (builder->history->recall(builder->history, address, &block))
        return block.summary;
    begin_region(builder->t);
    ir_begin_block(builder->t->ir, address, 1);
    return translate_block_body(builder->t, address);
}

/* Whether every path from the address is sure to overwrite the flags before it reads them. */
static bool are_flags_dead(Builder *builder, uint64_t address, unsigned *budget)
{
    while (*budget) {
        BlockSummary block = summarise(builder, address);
        --*budget;
        if (block.flags != FLAGS_UNTOUCHED)
            return block.flags == FLAGS_OVERWRITTEN;
        if (block.kind == END_BRANCH_BITS ? !are_flags_dead(builder, block_end(&block), budget)
                                          : block.kind != END_JUMP && block.kind != END_CALL)
            return false;
        address = block.target;
    }
    return false;
}

static void look_past_exits(Builder *builder)
{
    for (Node *node = builder->graph.nodes; node < builder->graph.nodes + builder->graph.count; node++) {
        for (Arc *arc = node->arcs; arc < node->arcs + WAY_COUNT; arc++) {
            unsigned budget = LOOK_AHEAD_BLOCKS;
            /* A return has saved them anyway. */
            bool returns = arc == &node->arcs[WAY_NEXT] && end_is_call(node->summary.kind);
            if (arc->exists && arc->node == NO_NODE && !returns)
                arc->flags_dead = are_flags_dead(builder, arc->address, &budget);
        }
    }
}

/* The way by which the node at this position falls into the next, or WAY_COUNT. */
static Way way_onward(const RegionGraph *graph, unsigned position)
{
    const Node *node = &graph->nodes[graph->order[position]];
    Way way = position + 1 < graph->count ? WAY_TARGET : WAY_COUNT;

    while (way < WAY_COUNT && node->arcs[way].node != graph->order[position + 1])
        way++;
    return way;
}

/* A node that only its forerunner leads to joins that one's IR block, so that values flow into it. */
static void number_blocks(Builder *builder)
{
    const RegionGraph *graph = &builder->graph;
    unsigned count = 0;

    for (unsigned position = 0; position < graph->count; position++) {
        unsigned node = graph->order[position];
        bool joins = position > 0 && graph->nodes[node].entries == 1 && way_onward(graph, position - 1) != WAY_COUNT &&
                     !end_is_call(graph->nodes[graph->order[position - 1]].summary.kind);
        builder->ir_block[node] = joins ? NO_NODE : count++;
    }
}

static IrEdge edge_for(const Builder *builder, const Node *node, Way way)
{
    const Arc *arc = &node->arcs[way];

    return (IrEdge){ .kind = arc->node == NO_NODE ? IR_TO_ADDRESS : IR_TO_BLOCK,
                     .block = arc->node == NO_NODE ? 0 : builder->ir_block[arc->node],
                     .flags_dead = arc->flags_dead,
                     .weight = node->weight * arc->share,
                     .address = arc->address };
}

static Node unplanned(BlockSummary block)
{
    return (Node){ .summary = block,
                   .arcs = { { .node = NO_NODE, .address = block.target },
                             { .node = NO_NODE, .address = block_end(&block) } } };
}

/* Such as an entry of the PLT. */
static bool is_stub(Builder *builder, uint64_t address)
{
    BlockHistory block;
    return builder->history->recall(builder->history, address, &block) && block.summary.kind == END_JUMP_INDIRECT &&
           block.summary.size <= MAX_STUB_SIZE;
}

/* A block may turn out otherwise than planned: cut short for want of room, or rewritten since it was seen to run. */
static Node translate_node(Builder *builder, const Node *planned)
{
    Translator *t = builder->t;
    BlockSummary block = translate_block_body(t, planned->summary.address);

    builder->history->included(builder->history, block.address);
    if (block.kind != planned->summary.kind || block.size != planned->summary.size ||
        block.target != planned->summary.target)
        return unplanned(block);
    /* A call of a stub becomes an indirect call, which saves a jump and is predicted on its own. */
    if (block.kind == END_CALL && ir_has_room(t->ir) && is_stub(builder, block.target)) {
        BlockSummary stub = translate_block_body(t, block.target);
        if (stub.kind != END_JUMP_INDIRECT)
            return unplanned(stub);
        t->end.kind = END_CALL_INDIRECT;
    }
    return *planned;
}

/* Returns whether the IR block goes on with the next node. */
static bool emit_node(Builder *builder, unsigned position)
{
    Translator *t = builder->t;
    const Node *planned = &builder->graph.nodes[builder->graph.order[position]];

    if (!ir_has_room(t->ir)) {
        ir_jump(t->ir, ir_to_address(planned->summary.address));
        return false;
    }
    Node node = translate_node(builder, planned);
    EndKind kind = node.summary.kind;
    Way last = kind == END_JUMP ? WAY_TARGET : WAY_NEXT;

    if (end_is_conditional(kind)) {
        last = way_onward(&builder->graph, position);
        if (last == WAY_COUNT)
            last = node.arcs[WAY_TARGET].share < node.arcs[WAY_NEXT].share ? WAY_TARGET : WAY_NEXT;
        emit_conditional_end(t, last == WAY_TARGET, edge_for(builder, &node, !last));
    } else if (kind != END_JUMP) {
        emit_transfer(t, edge_for(builder, &node, WAY_TARGET), block_end(&node.summary));
        if (!end_is_call(kind))
            return false;
    }
    if (node.arcs[last].node != NO_NODE && builder->ir_block[node.arcs[last].node] == NO_NODE)
        return true;
    ir_jump(t->ir, edge_for(builder, &node, last));
    return false;
}

void translate_region(Translator *t, HistorySource *history, uint64_t address)
{
    Builder builder;
    bool block_is_open = false;

    builder.t = t;
    builder.history = history;
    plan_region(&builder.graph, history, address);
    look_past_exits(&builder);
    number_blocks(&builder);

    begin_region(t);
    for (unsigned position = 0; position < builder.graph.count; position++) {
        unsigned number = builder.graph.order[position];
        const Node *node = &builder.graph.nodes[number];

        if (builder.ir_block[number] != NO_NODE) {
            ir_begin_block(t->ir, node->summary.address, node->weight);
            block_is_open = true;
        }
        if (block_is_open)
            block_is_open = emit_node(&builder, position);
    }
}
