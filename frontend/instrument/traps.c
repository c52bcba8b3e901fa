/* Since every instruction may leave, the flags are live everywhere, and so they are exact at a fault too. */
#include "frontend/instrument/traps.h"

#define FIELD(observer, member) ((observer)->state_offset + offsetof(CpuTraps, member))

static void leave_if(Translator *t, IrValue value)
{
    ir_branch_bits(t->ir, IR_NE, value, UINT64_MAX, ir_to_caller(CPU_EXIT_OBSERVER, t->pc));
}

static void trap_instruction(const Observer *self, Translator *t)
{
    IrRegion *ir = t->ir;

    if (t->source->notes(t->source, t->pc) & NOTE_BREAKPOINT)
        leave_if(t, ir_load_field(ir, IR_SIZE_64, FIELD(self, client)));
    leave_if(t, ir_load_field(ir, IR_SIZE_8, FIELD(self, stops_now)));
    ir_store_field(ir, IR_SIZE_8, FIELD(self, stops_now), ir_load_field(ir, IR_SIZE_8, FIELD(self, stops_next)));
}

/* As on hardware, the instruction stops before its access. */
static void trap_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    const Traps *traps = (const Traps *)((const char *)self - offsetof(Traps, accesses));
    IrRegion *ir = t->ir;
    IrValue has_any = ir_load_field(ir, IR_SIZE_8, FIELD(&traps->instructions, has_watchpoints));
    IrArguments arguments = IR_ARGUMENTS(access->address, ir_const(ir, 1U << access->size), ir_const(ir, access->kind));

    leave_if(t, ir_helper_if(ir, IR_IF_NONZERO, has_any, has_any, traps->is_watched, arguments));
}

void traps_init(Traps *traps, const IrHelper *is_watched)
{
    *traps = (Traps){
        .instructions = { .begin_instruction = trap_instruction, .may_leave = true, .state_size = sizeof(CpuTraps) },
        .accesses = { .access = trap_access, .may_leave = true },
        .is_watched = is_watched,
    };
}
