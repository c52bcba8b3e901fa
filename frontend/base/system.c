/* Exception generation, hints, barriers and cache maintenance. */
#include "frontend/decode_fields.h"
#include "frontend/memory/access.h"

/* Bits 1:0 of a barrier's option. The other two values order everything. */
enum {
    TYPES_LOADS = 1,
    TYPES_STORES = 2,
};

Flow translate_udf(Translator *t, const UdfFields *f)
{
    (void)t;
    (void)f;
    return FLOW_UNDEFINED;
}

/* The immediate is for the kernel, which can read it from the instruction. */
Flow translate_svc(Translator *t, const SvcFields *f)
{
    (void)f;
    return exit_after_instruction(t, CPU_EXIT_SYSCALL);
}

Flow translate_brk(Translator *t, const BrkFields *f)
{
    (void)f;
    return exit_at_instruction(t, CPU_EXIT_BREAKPOINT);
}

Flow translate_nop(Translator *t, const NopFields *f)
{
    (void)t;
    (void)f;
    return FLOW_CONTINUE;
}

Flow translate_wfi(Translator *t, const WfiFields *f)
{
    (void)f;
    return exit_after_instruction(t, CPU_EXIT_WAIT);
}

/* Without FEAT_RAS this is a hint like any other, which a transaction may run. */
Flow translate_esb(Translator *t, const EsbFields *f)
{
    (void)f;
    return in_transaction(t) && has_feature(t, FEATURE_RAS) ? FLOW_FORBIDDEN : FLOW_CONTINUE;
}

/* Unlike DMB ST, DSB ST also holds back later loads. */
Flow translate_dsb(Translator *t, const DsbFields *f)
{
    guest_barrier(t, f->types == TYPES_LOADS ? BARRIER_LOADS : BARRIER_FULL);
    return FLOW_CONTINUE;
}

Flow translate_dmb(Translator *t, const DmbFields *f)
{
    guest_barrier(t, f->types == TYPES_LOADS    ? BARRIER_LOADS
                     : f->types == TYPES_STORES ? BARRIER_STORES
                                                : BARRIER_FULL);
    return FLOW_CONTINUE;
}

/* No stale code can follow: whoever changes code sends every thread that may be in it to the dispatcher. */
Flow translate_isb(Translator *t, const IsbFields *f)
{
    (void)f;
    guest_barrier(t, BARRIER_INSTRUCTIONS);
    return FLOW_CONTINUE;
}

Flow translate_dc_zva(Translator *t, const DcZvaFields *f)
{
    IrValue block = ir_and_imm(t->ir, IR_I64, read_gpr_or_zr(t, f->rt), -(uint64_t)CPU_LINE_BYTES);
    IrValue zero = ir_vconst(t->ir, (IrVector){ 0 });

    for (unsigned offset = 0; offset < CPU_LINE_BYTES; offset += sizeof(IrVector))
        guest_store(t, IR_SIZE_128, ORDER_PLAIN, ir_add_imm(t->ir, IR_I64, block, offset), zero);
    return FLOW_CONTINUE;
}

/* Maintenance by address faults wherever a load would. */
static void probe(Translator *t, IrValue address)
{
    guest_load(t, IR_I32, IR_SIZE_8, false, ORDER_PLAIN, address);
}

Flow translate_clean_data(Translator *t, const CleanDataFields *f)
{
    probe(t, read_gpr_or_zr(t, f->rt));
    return FLOW_CONTINUE;
}

Flow translate_ic_ivau(Translator *t, const IcIvauFields *f)
{
    IrValue address = ir_and_imm(t->ir, IR_I64, read_gpr_or_zr(t, f->rt), untagged(UINT64_MAX));
    probe(t, address);
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, exit_value), address);
    return exit_after_instruction(t, CPU_EXIT_CODE_CHANGED);
}
