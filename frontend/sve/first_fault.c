#include "frontend/sve/first_fault.h"

#include <string.h>

enum {
    PAGE_SIZE = 1 << IR_GUARD_PAGE_BITS
};

/* Small enough to be a helper's immediate argument. */
typedef union Load {
    struct {
        uint8_t size, memory_size, faults;
    };
    uint32_t bits;
} Load;

static bool can_read(CpuState *cpu, uint64_t address)
{
    return cpu->host->can_read(untagged(address));
}

static IrVector find_kept(CpuState *cpu, uint32_t description, uint64_t address, IrVector predicate)
{
    Load load = { .bits = description };
    uint64_t page_end = 0;
    IrVector kept = { 0 };

    for (unsigned byte = 0; byte < IR_VECTOR_BYTES; byte += 1U << load.size, address += 1U << load.memory_size) {
        uint64_t last = address + (1U << load.memory_size) - 1;
        if (predicate.u8[byte] && !page_end) {
            if (load.faults == FAULTS_NONE && !(can_read(cpu, address) && can_read(cpu, last)))
                break;
            page_end = address | (PAGE_SIZE - 1);
        } else if (predicate.u8[byte] && (last ^ page_end) >= PAGE_SIZE) {
            break;
        }
        memset(&kept.u8[byte], UINT8_MAX, 1U << load.size);
    }
    return kept;
}

IrValue keep_contiguous(Translator *t, Elements e, SveFaults faults, IrValue predicate, IrValue address)
{
    static const IrHelper helper = IR_HELPER(find_kept, 0, IR_V128, IR_I32, IR_I64, IR_V128);
    IrRegion *ir = t->ir;
    Load load = { .bits = 0 };

    load.size = e.size;
    load.memory_size = e.memory_size;
    load.faults = faults;
    IrArguments arguments = IR_ARGUMENTS(ir_const(ir, load.bits), address, predicate);
    if (faults == FAULTS_NONE)
        return ir_helper(ir, &helper, arguments);
    IrValue changed = ir_xor(ir, IR_I32, ir_add_imm(ir, IR_I32, address, IR_VECTOR_BYTES - 1), address);
    IrValue may_cross = ir_and_imm(ir, IR_I32, changed, PAGE_SIZE);
    return ir_helper_if(ir, IR_IF_NONZERO, may_cross, ir_vsplat(ir, IR_SIZE_8, UINT8_MAX), &helper, arguments);
}

FirstFault first_fault_begin(IrRegion *ir)
{
    IrValue none = ir_const(ir, 0), all = ir_const(ir, UINT64_MAX);

    return (FirstFault){ none, all, ir_vsplat(ir, IR_SIZE_8, UINT8_MAX) };
}

static uint64_t probe(CpuState *cpu, uint64_t address, uint32_t bytes)
{
    return address % PAGE_SIZE + bytes <= PAGE_SIZE && can_read(cpu, address) ? UINT64_MAX : 0;
}

IrValue keep_gathered(IrRegion *ir, FirstFault *progress, Elements e, unsigned index, IrValue active, IrValue address)
{
    static const IrHelper helper = IR_HELPER(probe, 0, IR_I64, IR_I64, IR_I32);

    if (index > 0) {
        IrValue is_doubtful = ir_and(ir, IR_I64, ir_and(ir, IR_I64, active, progress->has_loaded), progress->goes_on);
        IrArguments arguments = IR_ARGUMENTS(address, ir_const(ir, 1U << e.memory_size));
        progress->goes_on = ir_helper_if(ir, IR_IF_NONZERO, is_doubtful, progress->goes_on, &helper, arguments);
        progress->kept = ir_vinsert(ir, e.size, progress->kept, index, progress->goes_on);
    }
    progress->has_loaded = ir_or(ir, IR_I64, progress->has_loaded, active);
    return ir_and(ir, IR_I64, active, progress->goes_on);
}

void clear_ffr(Translator *t, IrValue kept)
{
    write_predicate(t, CPU_FFR, ir_vand(t->ir, read_predicate(t, CPU_FFR), kept), false);
}
