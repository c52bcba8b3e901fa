/* Since every instruction may leave, the flags are live everywhere, and so they are exact at a fault too. */
#include "frontend/traps.h"

#include "frontend/memory_modes.h"

#define FIELD(member) offsetof(CpuState, debug.member)

CpuDebugger *cpu_debugger;

static void leave_if(Translator *t, IrValue value)
{
    ir_branch_bits(t->ir, IR_NE, value, UINT64_MAX, ir_to_caller(CPU_EXIT_DEBUG, t->pc));
}

void emit_instruction_trap(Translator *t)
{
    IrRegion *ir = t->ir;

    if (t->source->site_traits(t->source, t->pc) & SITE_BREAKPOINT)
        leave_if(t, ir_load_field(ir, IR_SIZE_64, FIELD(client)));
    leave_if(t, ir_load_field(ir, IR_SIZE_8, FIELD(stops_now)));
    ir_store_field(ir, IR_SIZE_8, FIELD(stops_now), ir_load_field(ir, IR_SIZE_8, FIELD(stops_next)));
}

static uint32_t is_watched(CpuState *cpu, uint64_t address, uint32_t size, uint32_t kind)
{
    return cpu_debugger->is_watched(cpu, untagged(address), size, kind);
}

/* As on hardware, the instruction stops before its access. */
void emit_access_trap(Translator *t, TraceKind kind, IrSize size, IrValue address)
{
    static const IrHelper helper = IR_HELPER(is_watched, 0, IR_I32, IR_I64, IR_I32, IR_I32);
    IrRegion *ir = t->ir;
    IrValue has_any = ir_load_field(ir, IR_SIZE_8, FIELD(has_watchpoints));

    leave_if(t, ir_helper_if(ir, IR_IF_NONZERO, has_any, has_any, &helper,
                             IR_ARGUMENTS(address, ir_const(ir, 1u << size), ir_const(ir, kind))));
}
