#include "tcg-lite/x86/compile.h"

#include "tcg-lite/x86/lowering.h"

#include <string.h>

enum {
    ENTRY_ALIGNMENT = 16,
    LOOP_ALIGNMENT = 32,
    PREFETCHT0 = X86_0F | 0x18,
    PREFETCHW = X86_0F | 0x0d,
    PREFETCH_EXTENSION = 1,
};

/* A loop that runs this often for each entry is worth padding for. */
static const float aligned_weight = 4;

void x86_switch_path(X86Lowering *l)
{
    X86Asm out = l->out;
    X86Chunk *area = l->area;

    l->out = l->parked;
    l->area = l->parked_area;
    l->parked = out;
    l->parked_area = area;
}

void x86_rejoin(X86Lowering *l)
{
    x86_jump_far(&l->out, X86_ALWAYS, l->parked.at);
    x86_switch_path(l);
}

void *x86_allocate(X86Lowering *l, size_t size)
{
    void *memory = x86_take(l->code, &l->writer->data, size, sizeof(uint64_t));
    l->full |= !memory;
    return memory ? memory : l->planned;
}

static inline bool can_go_on(const X86Lowering *l)
{
    return !l->full && x86_has_room(l->area, l->out.at) && x86_has_room(l->parked_area, l->parked.at);
}

static uint8_t safepoint_operand(X86Lowering *l, unsigned which)
{
    IrValue value = l->flags.operands[which];

    if (!value || l->flags.stored[which])
        return X86_IN_FLAGS;
    const X86Places *places = &l->places[value];
    if (places->variables)
        return X86_IN_VARIABLE + __builtin_ctz(places->variables);
    return places->temp != X86_NO_REG ? places->temp : X86_IN_SPILL + places->spill;
}

X86Safepoint *x86_note_safepoint(X86Lowering *l, const uint8_t *address, uint64_t origin)
{
    X86Chunk *area = l->area;
    size_t count = atomic_load_explicit(&area->safepoint_count, memory_order_relaxed);
    X86Safepoint safepoint = { .origin = origin,
                               .code = address - l->code->base,
                               .map = (uint8_t *)l->map - l->code->base };

    if (!l->flags.saved) {
        safepoint.how = l->flags.how;
        safepoint.host_flags = l->flags.host;
        safepoint.operands[0] = safepoint_operand(l, 0);
        safepoint.operands[1] = safepoint_operand(l, 1);
    }
    /* With no code between two safepoints, either describes the state; a fault needs the later one. */
    if (count && x86_safepoint(area, count - 1)->code == safepoint.code)
        safepoint.interruptible = x86_safepoint(area, --count)->interruptible;
    *x86_safepoint(area, count) = safepoint;
    atomic_store_explicit(&area->safepoint_count, count + 1, memory_order_release);
    return x86_safepoint(area, count);
}

X86Safepoint *x86_note_access(X86Lowering *l)
{
    unsigned origin = x86_inst(l, l->position)->origin;
    X86Safepoint *safepoint = x86_note_safepoint(l, l->out.at, l->ir->origins[origin]);

    safepoint->interruptible |= origin != l->disturbed_origin;
    return safepoint;
}

/* A safepoint has no room for a constant. */
static void store_constant_flags_operands(X86Lowering *l)
{
    for (unsigned which = 0; which < 2; which++)
        if (ir_is_const(l->ir, l->flags.operands[which]))
            x86_store_flags_operand(l, which);
}

static void lower_to_vector(X86Lowering *l, const IrInst *inst)
{
    X86Operand source = x86_use_any(l, inst->args[0]);
    x86_load_sized(&l->out, x86_define(l), source, inst->aux);
}

static void lower_from_vector(X86Lowering *l, const IrInst *inst)
{
    IrSize size = inst->type == IR_I32 ? IR_SIZE_32 : IR_SIZE_64;
    X86Operand source = x86_use_any(l, inst->args[0]);

    if (x86_is_memory(source))
        x86_load_sized(&l->out, x86_define(l), source, size);
    else
        x86_store_sized(&l->out, x86_reg(x86_define(l)), source, size);
}

static void lower_by_kind(X86Lowering *l, const IrInst *inst)
{
    const IrOpInfo *info = &ir_op_info[inst->op];

    if (info->is_arithmetic)
        x86_lower_arithmetic(l, inst);
    else if (inst->op > IR_OP_first_vector)
        x86_lower_vector(l, inst);
    else if (inst->op > IR_OP_first_float)
        x86_lower_float(l, inst);
    else if (info->traits & IR_ACCESS)
        x86_lower_access(l, inst);
    else if (info->traits & (IR_EDGE | IR_ESCAPES))
        x86_lower_control(l, inst);
    else
        x86_lower_flags(l, inst);
}

static void emit_fence(X86Lowering *l)
{
    x86_alu(&l->out, X86_OR, X86_LOCK, X86_STATE(scratch.fence), x86_imm(0));
}

static void lower(X86Lowering *l, const IrInst *inst)
{
    switch (inst->op) {
    case IR_OP_address:
        x86_move_source_address(&l->out, x86_define(l), inst->imm);
        break;
    case IR_OP_get:
        x86_lower_get(l, inst);
        break;
    case IR_OP_set:
        x86_lower_set(l, inst);
        break;
    case IR_OP_load_field:
        x86_load_sized(&l->out, x86_define(l), x86_state(inst->imm), inst->aux);
        break;
    case IR_OP_store_field:
        x86_lower_store_field(l, inst);
        break;
    case IR_OP_add_field:
    case IR_OP_or_field:
        x86_update_field(l, inst, inst->op == IR_OP_add_field ? X86_ADD : X86_OR);
        break;
    case IR_OP_snapshot:
        x86_lower_snapshot(l, inst);
        break;
    case IR_OP_vsnapshot:
        x86_lower_vsnapshot(l, inst);
        break;
    case IR_OP_sum:
        x86_lower_sum(l, inst);
        break;
    case IR_OP_to_vector:
        lower_to_vector(l, inst);
        break;
    case IR_OP_from_vector:
        lower_from_vector(l, inst);
        break;
    case IR_OP_prefetch:
        x86_op(&l->out, inst->aux ? PREFETCHW : PREFETCHT0, PREFETCH_EXTENSION, x86_address(l, inst));
        break;
    case IR_OP_fence:
        if (!l->ir->is_fenced_at_entry) {
            x86_clobber_flags(l);
            emit_fence(l);
        }
        break;
    case IR_OP_count:
        x86_clobber_flags(l);
        x86_alu(&l->out, X86_ADD, 0, x86_nearby(inst->counter), x86_imm(1));
        break;
    case IR_OP_helper:
    case IR_OP_helper_if:
        x86_lower_helper(l, inst);
        break;
    default:
        lower_by_kind(l, inst);
    }
}

static void begin_block(X86Lowering *l, unsigned number)
{
    const IrBlock *block = &l->ir->blocks[number];
    X86Block *own = &l->blocks[number];

    if (block->is_loop_head && block->weight >= aligned_weight)
        x86_align(&l->out, LOOP_ALIGNMENT);
    own->start = l->out.at;
    l->block = number;
    l->weight = block->weight;
    l->map = own->map;
    l->flags = own->flags;
    l->disturbed_origin = UINT_MAX;
    x86_forget_values(l);
    for (unsigned which = 0; which < 2; which++)
        if (l->flags.operands[which])
            x86_assume_in_variable(l, l->flags.operands[which], own->flag_variables[which]);
    x86_note_safepoint(l, l->out.at, block->address)->interruptible = true;
}

static void lower_block(X86Lowering *l, unsigned number)
{
    const IrBlock *block = &l->ir->blocks[number];

    begin_block(l, number);
    for (l->position = block->first; l->position < block->end; l->position++) {
        const IrInst *inst = x86_inst(l, l->position);

        l->places[l->position] = (X86Places){ 0, X86_NO_REG, X86_NO_SPILL };
        if (inst->op == IR_OP_nop || inst->op == IR_OP_const || inst->op == IR_OP_vconst)
            continue;
        if (!can_go_on(l))
            return;
        unsigned traits = ir_traits(inst);
        l->locked = 0;
        if (traits & IR_ACCESS)
            store_constant_flags_operands(l);
        lower(l, inst);
        if (traits & (IR_ACCESS | IR_EFFECT))
            l->disturbed_origin = inst->origin;
        if (!inst->flags_live)
            l->flags = x86_saved_flags;
    }
}

/* Equal maps become one, so that comparing pointers tells whether an edge has work to do. */
static const X86Map *keep_map(X86Lowering *l, unsigned number)
{
    const X86Map *map = &l->planned[number];

    if (!memcmp(map, l->code->convention, sizeof *map))
        return l->code->convention;
    for (unsigned earlier = 0; earlier < number; earlier++)
        if (!memcmp(map, l->blocks[earlier].map, sizeof *map))
            return l->blocks[earlier].map;
    return memmove(x86_allocate(l, sizeof *map), map, sizeof *map);
}

static uint64_t find_clean_variables(const X86Lowering *l)
{
    uint64_t clean = 0;

    for (unsigned variable = 0; variable < IR_VARIABLES; variable++)
        if (l->code->convention->home[variable] == X86_NO_REG)
            clean |= 1ULL << variable;
    for (unsigned i = 0; i < l->ir->inst_count; i++)
        if (l->ir->insts[i].op == IR_OP_set)
            clean &= ~(1ULL << l->ir->insts[i].aux);
    return clean;
}

static X86Chunk *area_of(X86Lowering *l, X86AreaKind kind)
{
    return l->writer->areas[kind] || x86_code_grow(l->code, l->writer, kind) ? l->writer->areas[kind] : NULL;
}

/* Returns false if the memory is full. */
static bool begin_region(X86Lowering *l, const IrRegion *ir, const X86Request *request)
{
    bool optimise = request->optimise;
    X86Sites *sites = request->source ? &l->sites : NULL;

    g_assert(ir->block_count > 0);
    l->ir = ir;
    l->table = request->table;
    l->area = area_of(l, optimise ? X86_AREA_OPTIMISED : X86_AREA_QUICK);
    l->parked_area = area_of(l, X86_AREA_COLD);
    if (!l->area || !l->parked_area)
        return false;
    if (sites)
        *sites = (X86Sites){ *request->source, l->site_list, l->site_list + X86_MAX_SITES };
    l->out = (X86Asm){ l->area->at, ir->host, sites };
    l->parked = (X86Asm){ l->parked_area->at, ir->host, sites };
    l->full = false;
    l->exit_count = l->fixup_count = 0;
    l->clean = optimise ? find_clean_variables(l) : 0;
    if (optimise)
        x86_plan_maps(ir, l->code->convention, l->planned);
    for (unsigned number = 0; number < ir->block_count; number++) {
        const X86Map *map = optimise ? keep_map(l, number) : l->code->convention;
        l->blocks[number] = (X86Block){ .map = map, .flags = x86_saved_flags };
    }
    return true;
}

static X86Entry *emit_entry(X86Lowering *l)
{
    X86Entry *entry = x86_allocate(l, sizeof *entry);

    l->out.at += -((uintptr_t)l->out.at + sizeof(uint32_t)) % ENTRY_ALIGNMENT;
    x86_emit_entry(l->code, &l->out, entry, l->ir->blocks[0].address);
    return entry;
}

/* The sites of these stubs are not listed, since an image makes its own for the exits that it cannot link. */
static void emit_exit_stubs(X86Lowering *l, X86Compiled *compiled)
{
    bool is_movable = l->parked.sites && l->sites.next != l->sites.end;

    compiled->sites = is_movable ? l->site_list : NULL;
    compiled->site_count = is_movable ? l->sites.next - l->site_list : 0;
    compiled->exit_stubs = l->parked.at;
    l->parked.sites = NULL;
    for (const X86Exit *exit = l->exits; exit < l->exits + l->exit_count && can_go_on(l); exit++) {
        x86_patch(exit->jump, l->parked.at);
        x86_emit_exit_stub(l->code, &l->parked, exit);
    }
}

static X86Path begin_path(const X86Chunk *chunk)
{
    return (X86Path){ .start = chunk->at, .chunk = chunk, .first_safepoint = chunk->safepoint_count };
}

static void end_path(X86Path *path, X86Chunk *chunk, uint8_t *end)
{
    path->end = chunk->at = end;
    path->end_safepoint = chunk->safepoint_count;
}

/* If a chunk runs out of room, this starts another and returns false. */
static bool try_region(X86Lowering *l, bool optimise, X86Compiled *compiled)
{
    compiled->hot = begin_path(l->area);
    compiled->cold = begin_path(l->parked_area);
    if (can_go_on(l)) {
        compiled->entry = optimise ? emit_entry(l) : NULL;
        compiled->code = l->out.at;
        if (l->ir->is_fenced_at_entry)
            emit_fence(l);
        x86_change_map(&l->out, l->code->convention, l->blocks[0].map, l->clean);
    }
    for (unsigned number = 0; number < l->ir->block_count && can_go_on(l); number++)
        lower_block(l, number);
    emit_exit_stubs(l, compiled);
    if (can_go_on(l))
        return true;
    X86AreaKind filled = x86_has_room(l->area, l->out.at) ? l->parked_area->kind : l->area->kind;
    l->area->safepoint_count = compiled->hot.first_safepoint;
    l->parked_area->safepoint_count = compiled->cold.first_safepoint;
    l->full = l->full || !x86_code_grow(l->code, l->writer, filled);
    return false;
}

bool x86_compile(X86Code *code, const IrRegion *ir, const X86Request *request, X86Compiled *compiled)
{
    X86Writer *writer = &code->writers[request->writer];

    if (!writer->lowering)
        writer->lowering = g_new(X86Lowering, 1);
    X86Lowering *l = writer->lowering;
    l->code = code;
    l->writer = writer;
    for (bool fits = false; !fits;) {
        if (!begin_region(l, ir, request))
            return false;
        fits = try_region(l, request->optimise, compiled);
        if (l->full)
            return false;
    }
    atomic_store_explicit(&code->has_regions, true, memory_order_relaxed);
    for (unsigned i = 0; i < l->fixup_count; i++)
        x86_patch(l->fixups[i].displacement, l->blocks[l->fixups[i].block].start);

    compiled->exits = l->exits;
    compiled->exit_count = l->exit_count;
    if (compiled->entry)
        compiled->hot.start = compiled->entry->checked;
    end_path(&compiled->hot, l->area, l->out.at);
    end_path(&compiled->cold, l->parked_area, l->parked.at);
    return true;
}
