/* Writes to the fields of the client's state. */
#include "tcg-lite/x86/lowering.h"

void x86_lower_store_field(X86Lowering *l, const IrInst *inst)
{
    X86Operand value = x86_source(l, inst->args[0], inst->aux == IR_SIZE_64 ? IR_I64 : IR_I32);

    if (x86_is_memory(value))
        value = x86_reg(x86_use(l, inst->args[0]));
    x86_store_sized(&l->out, x86_state(inst->imm), value, inst->aux);
}

void x86_update_field(X86Lowering *l, const IrInst *inst, X86Alu alu)
{
    x86_clobber_flags(l);
    X86Operand operand = x86_source(l, inst->args[0], inst->type == IR_I64 ? IR_I64 : IR_I32);

    if (x86_is_memory(operand))
        operand = x86_reg(x86_use(l, inst->args[0]));
    x86_alu(&l->out, alu, x86_width(inst), x86_state(inst->imm), operand);
}

static void copy_variables(X86Lowering *l, uint32_t variables, size_t offset, X86Reg single, X86Reg pair)
{
    const uint8_t *homes = l->map->home;

    for (; variables; variables &= variables - 1) {
        unsigned variable = __builtin_ctz(variables);
        X86Reg reg = homes[variable];

        if (reg == X86_NO_REG) {
            bool is_pair = variable % 2 == 0 && variables >> variable & 2 && homes[variable + 1] == X86_NO_REG;
            reg = is_pair ? pair : single;
            variables &= variables - is_pair;
            x86_move(&l->out, reg, x86_variable(variable));
        }
        x86_store(&l->out, x86_state(offset + variable * sizeof(uint64_t)), x86_reg(reg));
    }
}

static void begin_detour(X86Lowering *l, X86Condition condition, X86Reg tested)
{
    x86_test(&l->out, 0, x86_reg(tested), x86_reg(tested));
    x86_jump_far(&l->out, condition, l->parked.at);
    x86_switch_path(l);
}

void x86_lower_snapshot(X86Lowering *l, const IrInst *inst)
{
    const size_t offset = inst->snapshot.offset;

    x86_save_flags(l);
    x86_clobber_flags(l);
    X86Reg whole = x86_use(l, inst->args[0]), single = x86_temp(l, IR_I64), pair = x86_temp(l, IR_V128);
    for (size_t word = offsetof(IrRegisters, flags); word < offsetof(IrRegisters, pc); word += sizeof(uint64_t)) {
        /* A load that is wider than the store before it would have to wait for that. */
        IrSize size = word == offsetof(IrRegisters, flags.how) ? IR_SIZE_32 : IR_SIZE_64;
        x86_load_sized(&l->out, single, x86_state(word), size);
        x86_store_sized(&l->out, x86_state(offset + word), x86_reg(single), size);
    }
    copy_variables(l, inst->snapshot.always, offset, single, pair);
    begin_detour(l, X86_NE, whole);
    copy_variables(l, ~inst->snapshot.always, offset, single, pair);
    x86_rejoin(l);
}

void x86_lower_vsnapshot(X86Lowering *l, const IrInst *inst)
{
    x86_clobber_flags(l);
    X86Reg unless = x86_use(l, inst->args[0]), temp = x86_temp(l, IR_V128);

    begin_detour(l, X86_E, unless);
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++) {
        X86Reg home = l->map->home[IR_FIRST_VECTOR + i];
        if (home == X86_NO_REG)
            x86_move(&l->out, temp, x86_variable(IR_FIRST_VECTOR + i));
        x86_store(&l->out, x86_state(inst->imm + i * sizeof(IrVector)), x86_reg(home == X86_NO_REG ? temp : home));
    }
    x86_rejoin(l);
}
