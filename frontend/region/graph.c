#include "frontend/region/graph.h"

enum {
    MAX_REGION_BYTES = 4 * 1200,
    /* A region this small, such as an interpreter's dispatch, is copied instead of jumped to. */
    MAX_COPIED_REGION = 32,
    /* Weights are found by relaxation, so a loop's is at most about this many times its entries'. */
    WEIGHING_ROUNDS = 48,
};

/* A block that is reached more rarely than this, by its likeliest path, stays outside. */
static const float least_reach = 0.002F;

static unsigned find_node(const RegionGraph *graph, uint64_t address)
{
    for (unsigned i = 0; i < graph->count; i++)
        if (graph->nodes[i].summary.address == address)
            return i;
    return NO_NODE;
}

static Arc arc_to(uint64_t address, float share)
{
    return (Arc){ .exists = true, .node = NO_NODE, .share = share, .address = address };
}

static void add_node(RegionGraph *graph, const BlockHistory *block, float reach)
{
    const BlockSummary *summary = &block->summary;
    Node *node = &graph->nodes[graph->count++];
    float fallen = block->fallen >= block->runs ? 1 : (float)block->fallen / (float)block->runs;

    *node = (Node){ .summary = *summary, .weight = reach };
    if (end_is_conditional(summary->kind) || summary->kind == END_JUMP || summary->kind == END_CALL)
        node->arcs[WAY_TARGET] = arc_to(summary->target, end_is_conditional(summary->kind) ? 1 - fallen : 1);
    if (end_is_conditional(summary->kind) || end_is_call(summary->kind))
        node->arcs[WAY_NEXT] = arc_to(block_end(summary), end_is_call(summary->kind) ? 1 : fallen);
}

static bool enters_callee(const Node *node, Way way)
{
    return way == WAY_TARGET && node->summary.kind == END_CALL;
}

/* Takes in blocks, the likeliest first. Meanwhile a node's weight is the chance of its likeliest path. */
static void grow(RegionGraph *graph, HistorySource *history)
{
    uint64_t tried[WAY_COUNT] = { 0 };
    unsigned bytes = graph->nodes[0].summary.size;

    while (graph->count < IR_MAX_BLOCKS && bytes < MAX_REGION_BYTES) {
        float best_reach = least_reach;
        unsigned best = NO_NODE, best_way = 0;
        for (unsigned way = 0; way < WAY_COUNT; way++) {
            for (uint64_t left = ~tried[way] & UINT64_MAX >> (64 - graph->count); left; left &= left - 1) {
                const Node *node = &graph->nodes[__builtin_ctzll(left)];
                float reach = enters_callee(node, way) ? 0 : node->weight * node->arcs[way].share;
                if (reach < least_reach) {
                    tried[way] |= left & -left;
                } else if (reach >= best_reach) {
                    best_reach = reach;
                    best = node - graph->nodes;
                    best_way = way;
                }
            }
        }
        if (best == NO_NODE)
            return;
        tried[best_way] |= 1ULL << best;

        uint64_t address = graph->nodes[best].arcs[best_way].address;
        BlockHistory block;
        if (find_node(graph, address) == NO_NODE && history->recall(history, address, &block) &&
            block.region_size <= MAX_COPIED_REGION) {
            add_node(graph, &block, best_reach);
            bytes += block.summary.size;
        }
    }
}

static void connect(RegionGraph *graph)
{
    graph->nodes[0].entries = 1;
    for (Node *node = graph->nodes; node < graph->nodes + graph->count; node++) {
        for (unsigned way = 0; way < WAY_COUNT; way++) {
            Arc *arc = &node->arcs[way];
            arc->node = arc->exists && !enters_callee(node, way) ? find_node(graph, arc->address) : NO_NODE;
            if (arc->node != NO_NODE)
                graph->nodes[arc->node].entries++;
        }
    }
}

/* Pushes one entry through the graph, for as long as the rounds last. */
static void weigh(RegionGraph *graph)
{
    float arriving[IR_MAX_BLOCKS] = { 1 };
    bool moving = true;

    for (unsigned i = 0; i < graph->count; i++)
        graph->nodes[i].weight = 0;
    for (unsigned round = 0; round < WEIGHING_ROUNDS && moving; round++) {
        moving = false;
        for (unsigned i = 0; i < graph->count; i++) {
            Node *node = &graph->nodes[i];
            float flow = arriving[i];
            if (flow < least_reach / 2)
                continue;
            arriving[i] = 0;
            node->weight += flow;
            moving = true;
            for (unsigned way = 0; way < WAY_COUNT; way++)
                if (node->arcs[way].node != NO_NODE)
                    arriving[node->arcs[way].node] += flow * node->arcs[way].share;
        }
    }
}

static unsigned heaviest(const RegionGraph *graph, uint64_t nodes)
{
    unsigned best = __builtin_ctzll(nodes);

    for (; nodes; nodes &= nodes - 1)
        if (graph->nodes[__builtin_ctzll(nodes)].weight > graph->nodes[best].weight)
            best = __builtin_ctzll(nodes);
    return best;
}

static void lay_out(RegionGraph *graph)
{
    uint64_t placed = 0, reached = 0;
    unsigned next = 0;

    for (unsigned position = 0; position < graph->count; position++) {
        unsigned current = next != NO_NODE ? next : heaviest(graph, reached & ~placed);
        float best_share = -1;

        graph->order[position] = current;
        placed |= 1ULL << current;
        next = NO_NODE;
        for (const Arc *arc = graph->nodes[current].arcs; arc < graph->nodes[current].arcs + WAY_COUNT; arc++) {
            if (arc->node == NO_NODE || placed >> arc->node & 1)
                continue;
            reached |= 1ULL << arc->node;
            if (arc->share >= best_share) {
                best_share = arc->share;
                next = arc->node;
            }
        }
    }
}

void plan_region(RegionGraph *graph, HistorySource *history, uint64_t address)
{
    BlockHistory entry = { .summary = { .address = address, .kind = END_EXIT } };

    history->recall(history, address, &entry);
    graph->count = 0;
    add_node(graph, &entry, 1);
    grow(graph, history);
    connect(graph);
    weigh(graph);
    lay_out(graph);
}
