#include "tcg-lite/x86/register_map.h"

#include <string.h>

/* A set of blocks. */
typedef uint64_t Blocks;

typedef struct Planner {
    const IrRegion *ir;
    X86Map *maps;
    float uses[IR_MAX_BLOCKS][IR_VARIABLES];
    float departures[IR_MAX_BLOCKS]; /* How often the block changes to the convention, or from it. */
    uint8_t edge_source[IR_MAX_EDGES];
    Blocks successors[IR_MAX_BLOCKS];
} Planner;

/* Crossing into or out of a zone costs a store and a load for each variable swapped; a use in memory costs one. */
static const float swap_cost = 2;

#define FOR_EACH_BLOCK(block, blocks) \
    for (Blocks rest_ = (blocks), block; rest_ && ((block) = __builtin_ctzll(rest_), true); rest_ &= rest_ - 1)

void x86_make_convention(X86Map *map, const uint8_t *favourites, unsigned count)
{
    const uint32_t reserved = X86_INTEGER_TEMPS | 1U << X86_RSP | 1U << X86_RBP | X86_VECTOR_TEMPS | 1U << X86_XMM15;
    uint32_t free[2] = { ~reserved & 0xffff, ~reserved & 0xffff0000 };

    memset(map->home, X86_NO_REG, sizeof map->home);
    for (unsigned i = 0; i < count; i++) {
        uint32_t *left = &free[favourites[i] >= IR_FIRST_VECTOR];
        if (*left) {
            map->home[favourites[i]] = __builtin_ctz(*left);
            *left &= *left - 1;
        }
    }
}

void x86_change_map(X86Asm *a, const X86Map *from, const X86Map *to, uint64_t clean)
{
    if (from == to)
        return;
    for (unsigned variable = 0; from && variable < IR_VARIABLES; variable++) {
        X86Reg home = from->home[variable];
        if (home != X86_NO_REG && !(to && to->home[variable] == home) && !(clean >> variable & 1))
            x86_store(a, x86_variable(variable), x86_reg(home));
    }
    for (unsigned variable = 0; to && variable < IR_VARIABLES; variable++) {
        X86Reg home = to->home[variable];
        if (home != X86_NO_REG && !(from && from->home[variable] == home))
            x86_move(a, home, x86_variable(variable));
    }
}

static void weigh_block(Planner *planner, unsigned number)
{
    const IrRegion *ir = planner->ir;
    const IrBlock *block = &ir->blocks[number];
    float weight = block->weight;

    memset(planner->uses[number], 0, sizeof planner->uses[number]);
    planner->departures[number] = number == 0 ? 1 : 0;
    planner->successors[number] = 0;
    for (const IrInst *inst = &ir->insts[block->first]; inst < &ir->insts[block->end]; inst++) {
        unsigned traits = ir_op_info[inst->op].traits;
        if (inst->op == IR_OP_get || inst->op == IR_OP_set) {
            planner->uses[number][inst->aux] += weight;
        } else if (inst->op == IR_OP_call || inst->op == IR_OP_call_indirect) {
            planner->departures[number] += 2 * weight;
        } else if (traits & IR_ESCAPES) {
            planner->departures[number] += weight;
        }
        if (traits & IR_EDGE) {
            const IrEdge *edge = &ir->edges[inst->edge];
            planner->edge_source[inst->edge] = number;
            if (edge->kind == IR_TO_BLOCK)
                planner->successors[number] |= 1ULL << edge->block;
            else if (inst->op != IR_OP_call)
                planner->departures[number] += edge->weight;
            weight = weight > edge->weight ? weight - edge->weight : 0;
        }
    }
}

static float count_crossings(const Planner *planner, Blocks zone)
{
    float crossings = 0;

    FOR_EACH_BLOCK(block, zone)
    crossings += planner->departures[block];
    for (unsigned i = 0; i < planner->ir->edge_count; i++) {
        const IrEdge *edge = &planner->ir->edges[i];
        if (edge->kind == IR_TO_BLOCK && (zone >> edge->block & 1) != (zone >> planner->edge_source[i] & 1))
            crossings += edge->weight;
    }
    return crossings;
}

/* Gives the home of the least used variable of a class to the most used one without, if that gains enough. */
static bool swap_one(X86Map *map, const float uses[IR_VARIABLES], unsigned first, float least_gain)
{
    int best = -1, worst = -1;

    for (int variable = (int)first; variable < (int)first + IR_CLASS_VARIABLES; variable++) {
        if (map->home[variable] == X86_NO_REG) {
            if (best < 0 || uses[variable] > uses[best])
                best = variable;
        } else if (worst < 0 || uses[variable] <= uses[worst]) {
            worst = variable;
        }
    }
    if (best < 0 || worst < 0 || uses[best] - uses[worst] <= least_gain)
        return false;
    map->home[best] = map->home[worst];
    map->home[worst] = X86_NO_REG;
    return true;
}

static void improve_map(const Planner *planner, Blocks zone, X86Map *map)
{
    float uses[IR_VARIABLES] = { 0 }, least_gain = swap_cost * count_crossings(planner, zone);

    FOR_EACH_BLOCK(block, zone)
    for (unsigned variable = 0; variable < IR_VARIABLES; variable++)
        uses[variable] += planner->uses[block][variable];
    for (unsigned first = 0; first < IR_VARIABLES; first += IR_CLASS_VARIABLES)
        while (swap_one(map, uses, first, least_gain)) {
        }
}

/* Plans a zone, then the loops in it. Cutting the edges into `header` breaks the loop that the zone itself is. */
static void plan_zone(const Planner *planner, Blocks zone, Blocks header, X86Map map)
{
    Blocks reaches[IR_MAX_BLOCKS], planned = 0;

    improve_map(planner, zone, &map);
    FOR_EACH_BLOCK(block, zone)
    {
        planner->maps[block] = map;
        reaches[block] = planner->successors[block] & zone & ~header;
    }
    FOR_EACH_BLOCK(via, zone)
    {
        Blocks onward = reaches[via];
        for (Blocks sources = zone; sources; sources &= sources - 1)
            if (reaches[__builtin_ctzll(sources)] >> via & 1)
                reaches[__builtin_ctzll(sources)] |= onward;
    }
    FOR_EACH_BLOCK(block, zone)
    {
        if (planned >> block & 1 || !(reaches[block] >> block & 1))
            continue;
        Blocks loop = 0;
        for (Blocks members = reaches[block]; members; members &= members - 1)
            if (reaches[__builtin_ctzll(members)] >> block & 1)
                loop |= members & -members;
        planned |= loop;
        plan_zone(planner, loop, 1ULL << block, map);
    }
}

void x86_plan_maps(const IrRegion *ir, const X86Map *convention, X86Map maps[IR_MAX_BLOCKS])
{
    Planner planner;
    Blocks all = 0;

    planner.ir = ir;
    planner.maps = maps;
    memset(planner.edge_source, 0, sizeof planner.edge_source);
    for (unsigned number = 0; number < ir->block_count; number++) {
        weigh_block(&planner, number);
        all |= 1ULL << number;
    }
    plan_zone(&planner, all, 0, *convention);
}
