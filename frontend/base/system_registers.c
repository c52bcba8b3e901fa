/* MRS and MSR. The registers are listed in system.decode. A transaction may write only those that it rolls back. */
#include "frontend/decode_fields.h"
#include "frontend/instrument/observer.h"

static Flow read_into(Translator *t, unsigned rt, IrValue value)
{
    write_gpr_or_zr(t, rt, value);
    return FLOW_CONTINUE;
}

static Flow write_field(Translator *t, IrSize size, size_t offset, IrValue value)
{
    ir_store_field(t->ir, size, offset, value);
    return FLOW_CONTINUE;
}

Flow translate_mrs_constant(Translator *t, const MrsConstantFields *f)
{
    return read_into(t, f->rt, ir_const(t->ir, f->value));
}

Flow translate_mrs_id(Translator *t, const MrsIdFields *f)
{
    const IdRegisters *ids = &t->config->ids;
    unsigned id = f->crm << 3 | f->op2;

    if (id >= ID_REGISTER_COUNT || !(ids->readable >> id & 1))
        return FLOW_UNDEFINED;
    return read_into(t, f->rt, ir_const(t->ir, ids->values[id]));
}

/* DIC is clear, so that programs announce changed code with IC IVAU. IDC spares them the DC CVAU before it. */
Flow translate_mrs_ctr_el0(Translator *t, const MrsCtrEl0Fields *f)
{
    const uint64_t res1 = 1u << 31, idc = 1 << 28, l1ip_pipt = 3 << 14, line = CPU_LINE_LOG_WORDS;
    uint64_t erg = t->config->granule_bits - 2; /* In words. */
    uint64_t sizes = line << 24 /* CWG */ | erg << 20 | line << 16 /* DminLine */ | line /* IminLine */;
    return read_into(t, f->rt, ir_const(t->ir, res1 | idc | l1ip_pipt | sizes));
}

Flow translate_mrs_nzcv(Translator *t, const MrsNzcvFields *f)
{
    return read_into(t, f->rt, ir_shl_imm(t->ir, IR_I32, ir_get_flags(t->ir), PSTATE_NZCV_SHIFT));
}

Flow translate_msr_nzcv(Translator *t, const MsrNzcvFields *f)
{
    ir_set_flags(t->ir, ir_shr_imm(t->ir, IR_I32, read_gpr_or_zr(t, f->rt), PSTATE_NZCV_SHIFT));
    return FLOW_CONTINUE;
}

static IrValue read_controls(Translator *t, uint32_t mask)
{
    return ir_and_imm(t->ir, IR_I32, ir_load_field(t->ir, IR_SIZE_32, offsetof(CpuState, controls)), mask);
}

static Flow write_control(Translator *t, uint32_t bit, IrValue value)
{
    IrValue others = read_controls(t, ~bit);
    IrValue controls = ir_or(t->ir, IR_I32, others, ir_and_imm(t->ir, IR_I32, value, bit));
    return write_field(t, IR_SIZE_32, offsetof(CpuState, controls), controls);
}

Flow translate_mrs_control(Translator *t, const MrsControlFields *f)
{
    return read_into(t, f->rt, read_controls(t, f->bit));
}

Flow translate_msr_control(Translator *t, const MsrControlFields *f)
{
    return write_control(t, f->bit, read_gpr_or_zr(t, f->rt));
}

Flow translate_set_control(Translator *t, const SetControlFields *f)
{
    return write_control(t, f->bit, ir_const(t->ir, f->imm ? f->bit : 0));
}

Flow translate_mrs_fpcr(Translator *t, const MrsFpcrFields *f)
{
    return read_into(t, f->rt, ir_load_field(t->ir, IR_SIZE_32, offsetof(CpuState, fpcr)));
}

static uint32_t set_fpcr_and_test_unusual(CpuState *cpu, uint32_t value)
{
    cpu_set_fpcr(cpu, value);
    return cpu_fpcr_is_unusual(cpu->fpcr);
}

/* libm changes the rounding mode all the time, so only a change of CpuMode leaves translated code. */
Flow translate_msr_fpcr(Translator *t, const MsrFpcrFields *f)
{
    static const IrHelper helper = IR_HELPER(set_fpcr_and_test_unusual, 0, IR_I32, IR_I32);
    IrValue unusual = ir_helper(t->ir, &helper, IR_ARGUMENTS(read_gpr_or_zr(t, f->rt)));
    ir_branch_bits(t->ir, t->mode.unusual_fpcr ? IR_EQ : IR_NE, unusual, 1, ir_to_caller(CPU_EXIT_MODE, t->pc + 4));
    return FLOW_CONTINUE;
}

Flow translate_mrs_fpsr(Translator *t, const MrsFpsrFields *f)
{
    static const IrHelper helper = IR_HELPER(cpu_fpsr, IR_HELPER_PURE, IR_I32, IR_VOID);
    return read_into(t, f->rt, ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE)));
}

Flow translate_msr_fpsr(Translator *t, const MsrFpsrFields *f)
{
    static const IrHelper helper = IR_HELPER(cpu_set_fpsr, 0, IR_VOID, IR_I32);
    ir_helper(t->ir, &helper, IR_ARGUMENTS(read_gpr_or_zr(t, f->rt)));
    return FLOW_CONTINUE;
}

Flow translate_mrs_tpidr_el0(Translator *t, const MrsTpidrEl0Fields *f)
{
    return read_into(t, f->rt, ir_load_field(t->ir, IR_SIZE_64, offsetof(CpuState, tpidr)));
}

Flow translate_msr_tpidr_el0(Translator *t, const MsrTpidrEl0Fields *f)
{
    return write_field(t, IR_SIZE_64, offsetof(CpuState, tpidr), read_gpr_or_zr(t, f->rt));
}

static uint64_t read_counter(CpuState *cpu)
{
    return cpu->host->read_counter();
}

/* IR_NONE unless an observer keeps the time. */
static IrValue read_observers_counter(Translator *t)
{
    for (const Observer *const *observer = t->config->observers; *observer; observer++)
        if ((*observer)->read_counter)
            return (*observer)->read_counter(*observer, t);
    return IR_NONE;
}

Flow translate_mrs_cntvct_el0(Translator *t, const MrsCntvctEl0Fields *f)
{
    static const IrHelper helper = IR_HELPER(read_counter, IR_HELPER_PURE, IR_I64, IR_VOID);
    IrValue time = read_observers_counter(t);

    return read_into(t, f->rt, time != IR_NONE ? time : ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE)));
}

static uint64_t read_clock(CpuState *cpu, uint64_t pc, uint64_t request, uint64_t counter)
{
    return cpu->host->read_clock(pc, request, counter);
}

/* It takes the vDSO's request in X2, and leaves the result there. */
Flow translate_read_clock(Translator *t, const ReadClockFields *f)
{
    static const IrHelper helper = IR_HELPER(read_clock, 0, IR_I64, IR_I64, IR_I64, IR_I64);
    const unsigned operand = 2;
    IrRegion *ir = t->ir;
    IrValue counter = read_observers_counter(t);
    IrValue time = ir_helper(ir, &helper,
                             IR_ARGUMENTS(ir_address(ir, t->pc), read_gpr_or_zr(t, operand),
                                          counter != IR_NONE ? counter : ir_const(ir, 0)));

    (void)f;
    ir_branch_bits(ir, IR_EQ, ir_xor_imm(ir, IR_I64, time, CPU_NO_SUCH_INSTRUCTION), UINT64_MAX,
                   ir_to_caller(CPU_EXIT_UNDEFINED, t->pc));
    return read_into(t, operand, time);
}

static uint64_t read_random(CpuState *cpu)
{
    return cpu->host->read_random();
}

/* Clear flags mean success. */
Flow translate_mrs_random(Translator *t, const MrsRandomFields *f)
{
    static const IrHelper helper = IR_HELPER(read_random, 0, IR_I64, IR_VOID);

    write_gpr_or_zr(t, f->rt, ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE)));
    ir_set_flags(t->ir, ir_const(t->ir, 0));
    return FLOW_CONTINUE;
}
