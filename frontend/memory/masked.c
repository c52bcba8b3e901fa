#include "frontend/memory/masked.h"

#include "tcg-lite/vector.h"

void masked_move(CpuState *cpu, PieceMover *mover, uint64_t address, unsigned bits, IrVector *value)
{
    while (bits) {
        Piece piece = masked_take_piece(&bits);

        cpu->last_address = untagged(address + piece.offset);
        atomic_signal_fence(memory_order_seq_cst); /* For the handler of a fault. */
        mover(cpu, cpu->last_address, piece.size, &value->u8[piece.offset]);
    }
}

static IrVector *load_pieces(CpuState *cpu, PieceMover *mover, uint64_t address, IrVector mask)
{
    cpu->spare = (IrVector){ 0 };
    masked_move(cpu, mover, address, masked_bits(mask), &cpu->spare);
    return &cpu->spare;
}

static IrVector *store_pieces(CpuState *cpu, PieceMover *mover, uint64_t address, IrVector mask, IrVector value)
{
    masked_move(cpu, mover, address, masked_bits(mask), &value);
    return &cpu->spare;
}

IrValue masked_left_out(Translator *t, const MemoryAccess *access)
{
    return ir_vxor(t->ir, access->mask, ir_vlow(t->ir, access->size, ir_vsplat(t->ir, IR_SIZE_8, UINT8_MAX)));
}

IrValue masked_place_by_pieces(Translator *t, const MemoryAccess *access, IrValue value, PieceMover *mover,
                               bool unless_full)
{
    static const IrHelper load = IR_HELPER(load_pieces, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I64, IR_V128);
    static const IrHelper store = IR_HELPER(store_pieces, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I64, IR_V128, IR_V128);
    const IrHelper *helper = access->kind == ACCESS_READ ? &load : &store;
    IrArguments arguments = IR_ARGUMENTS(ir_const(t->ir, (uintptr_t)mover), access->address, access->mask, value);

    if (!unless_full)
        return ir_helper(t->ir, helper, arguments);
    return ir_helper_if(t->ir, IR_IF_NONZERO, masked_left_out(t, access), access->address, helper, arguments);
}
