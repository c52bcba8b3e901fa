/* FPCR and FPSR. Inline instructions raise exceptions in the host's environment, and soft float in cpu->fpsr. */
#include "frontend/cpu.h"
#include "frontend/features.h"
#include "frontend/float/lanes.h"

_Static_assert((int)FPSR_IOC == IR_FLOAT_INVALID && (int)FPSR_DZC == IR_FLOAT_DIVIDE_BY_ZERO &&
                   (int)FPSR_OFC == IR_FLOAT_OVERFLOW && (int)FPSR_UFC == IR_FLOAT_UNDERFLOW &&
                   (int)FPSR_IXC == IR_FLOAT_INEXACT,
               "the host's exceptions are FPSR's low bits");

/* AArch32's condition flags, which AArch64 only stores. */
static const uint32_t fpsr_nzcv = 0xfU << 28;

/* A flag that FPSR has may stay set in the host, where it is slow to clear and to raise again. */
static void drop_foreign_exceptions(const CpuState *cpu)
{
    unsigned exceptions = ir_float_exceptions();

    if (exceptions & ~cpu->fpsr)
        ir_float_set_exceptions(exceptions & cpu->fpsr);
}

void cpu_begin_collecting_exceptions(CpuState *cpu)
{
    drop_foreign_exceptions(cpu);
    cpu->collects_exceptions = true;
}

void cpu_end_collecting_exceptions(CpuState *cpu)
{
    cpu->fpsr |= ir_float_exceptions();
    cpu->collects_exceptions = false;
}

IR_LEAN uint32_t cpu_fpsr(const CpuState *cpu)
{
    bool saturated = cpu->saturated.u64[0] | cpu->saturated.u64[1];

    return cpu->fpsr | (cpu->collects_exceptions ? ir_float_exceptions() : 0) | (saturated ? FPSR_QC : 0);
}

void cpu_set_fpsr(CpuState *cpu, uint32_t value)
{
    cpu->fpsr = value & (fpsr_nzcv | FPSR_QC | FPSR_IDC | IR_FLOAT_EXCEPTIONS);
    cpu->saturated = (IrVector){ 0 };
    if (cpu->collects_exceptions)
        drop_foreign_exceptions(cpu);
}

/* As on the cores that are modelled, no exception can be trapped, so the bits that would ask for that stay zero. */
void cpu_set_fpcr(CpuState *cpu, uint32_t value)
{
    cpu->fpcr =
        value & (FPCR_AHP | FPCR_DN | FPCR_FZ | FPCR_RMODE | (cpu_has(cpu->model, FEATURE_FP16) ? FPCR_FZ16 : 0));
    ir_float_set_rounding(host_rounding((value & FPCR_RMODE) >> FPCR_RMODE_SHIFT));
}

bool cpu_fpcr_is_unusual(uint32_t fpcr)
{
    return fpcr & ~FPCR_RMODE;
}
