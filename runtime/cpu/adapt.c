#include "runtime/cpu/adapt.h"

#include "runtime/runtime_internal.h"

enum {
    /* A single step costs microseconds. Runs of more than the first number count towards the second. */
    USUAL_STEPS = 10,
    MANY_STEPS = 256,
};

void adapt_to_interruption(Vcpu *vcpu)
{
    CpuState *cpu = &vcpu->cpu;
    unsigned notes = 0;

    vcpu->steps_in_long_runs += vcpu->steps > USUAL_STEPS ? vcpu->steps : 0;
    vcpu->steps = 0;
    if (vcpu->steps_in_long_runs >= MANY_STEPS) {
        vcpu->steps_in_long_runs = 0;
        /* A scheduled run must not depend on where the host's signals fall. */
        notes |= runtime.scheduler ? 0 : NOTE_INTERRUPTED;
    }
    if (cpu->avoidable_fallbacks >= CPU_MANY_FALLBACKS) {
        cpu->avoidable_fallbacks = 0;
        notes |= NOTE_SPECIAL_FLOATS;
    }
    if (notes && !cpu->htm.engine)
        runtime_add_page_notes(vcpu, cpu->core.registers.pc, notes);
}
