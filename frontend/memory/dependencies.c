/*
 * Dependencies are syntactic: EOR X0, X1, X1 carries one. So the builder is made to forget what the registers hold
 * before each instruction, which then emits a `get` for every register that it reads, whatever folds afterwards.
 * Unless a rule here says otherwise, all that an instruction writes depends on all that it reads.
 */
#include "frontend/memory/dependencies.h"

#include "frontend/memory/late_loads.h"
#include "frontend/sve/length.h"
#include "htm/weak/weak.h"

#include <string.h>

enum {
    CONTROL = offsetof(CpuState, htm.views.control),
    RESULT = offsetof(CpuState, htm.views.result),
};

static CpuViewSet only(unsigned view)
{
    return (CpuViewSet)1 << view;
}

static unsigned take_first(CpuViewSet *set)
{
    unsigned first = (uint64_t)*set ? __builtin_ctzll(*set) : 64 + __builtin_ctzll(*set >> 64);
    *set &= *set - 1;
    return first;
}

static size_t offset_of(unsigned view)
{
    return offsetof(CpuState, views) + view * sizeof(HtmTime);
}

/* It leaves the flags alone. Times never reach the sign bit. */
static IrValue later_of(IrRegion *ir, IrValue a, IrValue b)
{
    IrValue lead = ir_sub(ir, IR_I64, a, b);
    return ir_sub(ir, IR_I64, a, ir_and(ir, IR_I64, lead, ir_sar_imm(ir, IR_I64, lead, 63)));
}

static IrValue view_of(IrRegion *ir, CpuViewSet set)
{
    IrValue view = set ? ir_load_field(ir, IR_SIZE_64, offset_of(take_first(&set))) : ir_const(ir, 0);

    while (set)
        view = later_of(ir, view, ir_load_field(ir, IR_SIZE_64, offset_of(take_first(&set))));
    return view;
}

static void set_views(IrRegion *ir, CpuViewSet set, IrValue view)
{
    while (set)
        ir_store_field(ir, IR_SIZE_64, offset_of(take_first(&set)), view);
}

static void raise_control(IrRegion *ir, CpuViewSet set)
{
    if (set)
        ir_store_field(ir, IR_SIZE_64, CONTROL, later_of(ir, ir_load_field(ir, IR_SIZE_64, CONTROL), view_of(ir, set)));
}

/* Ignores all that has been emitted so far, and makes the next read of each register show. */
static void skip_emitted(Translator *t)
{
    t->dependencies.scanned = t->ir->inst_count;
    memset(t->ir->held, 0, sizeof t->ir->held);
}

static void scan_emitted(Translator *t)
{
    Dependencies *d = &t->dependencies;

    for (; d->scanned < t->ir->inst_count; d->scanned++) {
        const IrInst *inst = &t->ir->insts[d->scanned];
        unsigned traits = ir_op_info[inst->op].traits;
        bool may_use_predicates =
            (inst->op == IR_OP_helper || inst->op == IR_OP_helper_if) && has_trait(t, DECODE_SCALABLE);

        if (inst->op == IR_OP_get)
            d->read |= only(inst->aux);
        if (inst->op == IR_OP_set)
            d->written |= only(inst->aux);
        if (inst->op == IR_OP_set && inst->aux == decode_rn(t->word))
            d->new_base = inst->args[0];
        if (traits & IR_READS_FLAGS)
            d->read |= only(CPU_VIEW_FLAGS);
        if (traits & IR_WRITES_FLAGS)
            d->written |= only(CPU_VIEW_FLAGS);
        if ((inst->op == IR_OP_load_field || inst->op == IR_OP_store_field) && z_at_offset(inst->imm) >= 0) {
            *(inst->op == IR_OP_load_field ? &d->read : &d->written) |= only(IR_FIRST_VECTOR + z_at_offset(inst->imm));
            continue;
        }
        /* These share a view, which therefore only ever rises. */
        if (inst->op == IR_OP_load_field || inst->op == IR_OP_store_field || may_use_predicates)
            d->read |= only(CPU_VIEW_OTHERS);
        if (inst->op == IR_OP_store_field || may_use_predicates)
            d->written |= only(CPU_VIEW_OTHERS);
    }
}

/* Adds the registers that an address is a plain sum of, or else returns false. */
static bool find_terms(const IrRegion *ir, IrValue value, CpuViewSet *terms)
{
    const IrInst *inst = &ir->insts[value];

    switch (inst->op) {
    case IR_OP_get:
        *terms |= only(inst->aux);
        return true;
    case IR_OP_const:
    case IR_OP_address:
        return true;
    case IR_OP_add:
    case IR_OP_sub:
    case IR_OP_shl:
        return find_terms(ir, inst->args[0], terms) && find_terms(ir, inst->args[1], terms);
    case IR_OP_zext32:
    case IR_OP_sext32:
        return find_terms(ir, inst->args[0], terms);
    default:
        return false;
    }
}

static void catch_up(CpuState *cpu)
{
    htm_weak_catch_up(&cpu->htm);
}

void dependencies_begin_instruction(Translator *t)
{
    static const IrHelper helper = IR_HELPER(catch_up, 0, IR_VOID, IR_VOID);

    if (has_trait(t, DECODE_UNTRACKED))
        ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE));
    t->dependencies = (Dependencies){ .late.first = t->ir->inst_count };
    skip_emitted(t);
}

/* Every later store follows the loads that this address depends on. A predicate counts as part of it. */
IrValue dependencies_begin_access(Translator *t, IrValue address)
{
    Dependencies *d = &t->dependencies;
    CpuViewSet terms = 0;

    scan_emitted(t);
    if (has_trait(t, DECODE_SCALABLE) || !find_terms(t->ir, address, &terms))
        terms = d->read;
    raise_control(t->ir, terms & ~d->controlling);
    late_loads_emit_use(t, terms & ~d->controlling);
    d->controlling |= terms;
    if (!d->has_accessed)
        ir_store_field(t->ir, IR_SIZE_64, RESULT, ir_const(t->ir, 0));
    d->has_accessed = true;
    return view_of(t->ir, d->read);
}

void dependencies_end_access(Translator *t)
{
    skip_emitted(t);
}

/* A base register that is written back depends neither on the data nor on what was loaded. */
static void end_memory_instruction(Translator *t)
{
    const Dependencies *d = &t->dependencies;
    IrRegion *ir = t->ir;
    CpuViewSet base = only(decode_rn(t->word)), terms = 0;

    if (!d->new_base || !find_terms(ir, d->new_base, &terms))
        base = 0;
    IrValue base_view = base && terms != base ? view_of(ir, terms) : IR_NONE;
    if (d->written & ~base)
        set_views(ir, d->written & ~base, later_of(ir, view_of(ir, d->read), ir_load_field(ir, IR_SIZE_64, RESULT)));
    if (base_view)
        set_views(ir, base, base_view);
}

static IrValue view_of_gpr_or_zr(IrRegion *ir, unsigned number)
{
    return view_of(ir, number == CPU_SP ? 0 : only(number));
}

/*
 * The result depends only on the chosen operand. Through the condition runs what Arm calls a pick dependency, which
 * orders no more than a branch would.
 */
static void end_select(Translator *t)
{
    IrRegion *ir = t->ir;
    IrValue view = ir_select(ir, IR_I64, condition_from_field(decode_named_field(t->row, "cond", t->word)),
                             view_of_gpr_or_zr(ir, decode_rn(t->word)), view_of_gpr_or_zr(ir, decode_rm(t->word)));

    raise_control(ir, only(CPU_VIEW_FLAGS));
    if (decode_rd(t->word) != CPU_SP)
        set_views(ir, only(decode_rd(t->word)), view);
}

static void end_computation(Translator *t)
{
    Dependencies *d = &t->dependencies;

    /* A result that folds to the destination's old value is never set. */
    if (!(d->written & (only(IR_VARIABLES + 1) - 1)))
        d->written |= d->read & (only(decode_rd(t->word)) | only(IR_FIRST_VECTOR + decode_rd(t->word)));
    if (has_trait(t, DECODE_SELECT))
        d->read |= only(CPU_VIEW_FLAGS);
    /* A register that depends on itself alone keeps its view. */
    CpuViewSet changed = d->read & (d->read - 1) ? d->written : d->written & ~d->read;
    if (changed)
        set_views(t->ir, changed, view_of(t->ir, d->read));
}

void dependencies_end_instruction(Translator *t, Flow flow)
{
    const Dependencies *d = &t->dependencies;

    scan_emitted(t);
    if (flow == FLOW_END) {
        raise_control(t->ir, d->read | (t->end.kind == END_BRANCH ? only(CPU_VIEW_FLAGS) : 0));
        /* An indirect call reads registers, but its return address depends on none. */
        set_views(t->ir, d->written & only(CPU_LR), ir_const(t->ir, 0));
    } else if (d->has_accessed) {
        end_memory_instruction(t);
    } else if (has_trait(t, DECODE_SELECT) && !has_trait(t, DECODE_VECTOR)) {
        end_select(t);
    } else {
        end_computation(t);
    }
    late_loads_end_instruction(t, flow);
}
