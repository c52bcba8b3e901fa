#include "frontend/sve/first_fault.h"

#include <string.h>

enum {
    PAGE_SIZE = 1 << IR_GUARD_PAGE_BITS
};

/* Small enough to be a helper's immediate argument. */
typedef union Load {
    struct {
        uint8_t size : 2, memory_size : 2, faults : 2, pg, segment;
    };
    uint32_t bits;
} Load;

static bool can_read(CpuState *cpu, uint64_t address)
{
    return cpu->host->can_read(untagged(address));
}

/* Goes through the elements from the first, up to the end of the wanted segment. */
static IrVector find_kept(CpuState *cpu, uint32_t description, uint64_t address)
{
    Load load = { .bits = description };
    unsigned start = load.segment * IR_VECTOR_BYTES;
    uint64_t page_end = 0;
    IrVector kept = { 0 };

    for (unsigned byte = 0; byte < start + IR_VECTOR_BYTES;
         byte += 1U << load.size, address += 1U << load.memory_size) {
        uint64_t last = address + (1U << load.memory_size) - 1;
        bool is_active = cpu_predicate_bit(cpu, load.pg, byte);
        if (is_active && !page_end) {
            if (load.faults == FAULTS_NONE && !(can_read(cpu, address) && can_read(cpu, last)))
                break;
            page_end = address | (PAGE_SIZE - 1);
        } else if (is_active && (last ^ page_end) >= PAGE_SIZE) {
            break;
        }
        if (byte >= start)
            memset(&kept.u8[byte - start], UINT8_MAX, 1U << load.size);
    }
    return kept;
}

IrValue keep_contiguous(Translator *t, Elements e, SveFaults faults, IrValue address)
{
    static const IrHelper helper = IR_HELPER(find_kept, 0, IR_V128, IR_I32, IR_I64);
    IrRegion *ir = t->ir;
    Load load = { .bits = 0 };

    load.size = e.size;
    load.memory_size = e.memory_size;
    load.faults = faults;
    load.pg = e.pg;
    load.segment = t->segment;
    IrArguments arguments = IR_ARGUMENTS(ir_const(ir, load.bits), address);
    if (faults == FAULTS_NONE)
        return ir_helper(ir, &helper, arguments);
    IrValue last = ir_add_imm(ir, IR_I32, address, (t->segment + 1U) * IR_VECTOR_BYTES - 1);
    IrValue may_cross = ir_and_imm(ir, IR_I32, ir_xor(ir, IR_I32, last, address), PAGE_SIZE);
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
        progress->kept = ir_vinsert(ir, e.size, progress->kept, index % ir_lane_count(e.size), progress->goes_on);
    }
    progress->has_loaded = ir_or(ir, IR_I64, progress->has_loaded, active);
    return ir_and(ir, IR_I64, active, progress->goes_on);
}

void clear_ffr(Translator *t, const Segments *kept)
{
    FOR_EACH_SEGMENT (t)
        write_predicate(t, CPU_FFR, ir_vand(t->ir, read_predicate(t, CPU_FFR), kept->v[t->segment]), false);
}
