#include "frontend/instrument/watching.h"

#include <glib.h>

enum {
    IS_WATCHED = offsetof(CpuState, is_watched)
};

static bool acquires(Ordering ordering)
{
    return ordering == ORDER_ACQUIRE || ordering == ORDER_ACQUIRE_PC || ordering == ORDER_ACQUIRE_RELEASE;
}

static bool releases(Ordering ordering)
{
    return ordering == ORDER_RELEASE || ordering == ORDER_ACQUIRE_RELEASE || ordering == ORDER_NO_RETURN_RELEASE;
}

/* ---- Into and out of the mode ---- */

static void leave_if_unwatched(G_GNUC_UNUSED const Observer *self, Translator *t)
{
    if (t->mode.is_watched && t->pc == t->block)
        ir_branch_bits(t->ir, IR_EQ, ir_load_field(t->ir, IR_SIZE_8, IS_WATCHED), 1,
                       ir_to_caller(CPU_EXIT_MODE, t->pc));
}

static void filter_atomic(const Observer *self, Translator *t, const MemoryAccess *access)
{
    const Watcher *watcher = (const Watcher *)self;
    IrRegion *ir = t->ir;
    bool may_take_lock = access->is_exclusive ? access->kind == ACCESS_READ : access->kind == ACCESS_ATOMIC;

    if (t->mode.is_watched || in_transaction(t) || !may_take_lock || access->ordering == ORDER_RELEASE)
        return;
    IrValue index = ir_and_imm(ir, IR_I32, ir_shr_imm(ir, IR_I32, access->address, IR_SIZE_32), WATCH_FILTER_SIZE - 1);
    IrValue passes = ir_load(ir, IR_I32, IR_SIZE_8, false, ir_add_imm(ir, IR_I64, index, (intptr_t)watcher->filter));
    IrValue starts =
        ir_helper_if(ir, IR_IF_NONZERO, passes, passes, watcher->starts_watch, IR_ARGUMENTS(access->address));

    ir_branch_bits(ir, IR_NE, starts, UINT32_MAX, ir_to_caller(CPU_EXIT_MODE, t->pc));
}

/* ---- Events ---- */

static const Watcher *watcher_of_events(const Observer *self)
{
    return (const Watcher *)((const char *)self - offsetof(Watcher, events));
}

static void show_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    IrRegion *ir = t->ir;
    unsigned base = decode_rn(t->word), flags = (acquires(access->ordering) ? WATCH_ACQUIRES : 0) |
                                                (releases(access->ordering) ? WATCH_RELEASES : 0) |
                                                (access->is_exclusive ? WATCH_EXCLUSIVE : 0);
    TraceAction action = trace_action((TraceKind)access->kind, 1U << access->size, t->pc);

    if (t->mode.is_watched && (flags || access->kind == ACCESS_ATOMIC || (base != CPU_SP && base != CPU_FP)))
        ir_helper(ir, watcher_of_events(self)->accessing,
                  IR_ARGUMENTS(access->address, ir_const(ir, action), ir_const(ir, flags)));
}

/* Bits 1:0 of a barrier's option are 1 if it orders only loads, and 2 if only stores. */
static void show_barrier(const Observer *self, Translator *t)
{
    if (!t->mode.is_watched || !has_trait(t, DECODE_BARRIER))
        return;
    int32_t types = decode_named_field(t->row, "types", t->word);
    if (types != 1 && (types != 2 || has_trait(t, DECODE_FORBIDDEN)))
        ir_helper(t->ir, watcher_of_events(self)->fencing, IR_ARGUMENTS(IR_NONE));
}

static void count_block(const Observer *self, Translator *t)
{
    if (t->mode.is_watched)
        ir_add_field(t->ir, IR_SIZE_64, self->state_offset, ir_const(t->ir, (t->pc - t->block) / 4 + 1));
}

void watcher_init(Watcher *watcher)
{
    watcher->edges = (Observer){
        .begin_instruction = leave_if_unwatched, .access = filter_atomic, .may_leave = true, .allows_short_cuts = true
    };
    watcher->events = (Observer){ .begin_instruction = show_barrier,
                                  .access = show_access,
                                  .end_block = count_block,
                                  .allows_short_cuts = true,
                                  .state_size = sizeof(uint64_t) };
}
