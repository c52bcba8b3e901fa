/*
 * The register allocator.
 *
 * Variables always hold their own values, in the homes that the block's map gives them; this is what makes the state
 * cheap to recover. A value is read from any variable that has it, and is computed straight into the home of the
 * variable that it is bound for. The few temporaries take the rest, and remember what was loaded or stored last.
 * When they run out, the home of a variable that is about to be overwritten serves as another until then.
 */
#include "tcg-lite/x86/lowering.h"

#include <assert.h>
#include <string.h>

enum {
    PXOR = X86_66 | X86_0F | 0xef,
    PUSH = 0xff,
    PUSH_EXTENSION = 6,
    POP = 0x8f,
};

X86Asm *x86_asm(X86Lowering *l)
{
    return &l->out;
}

const IrRegion *x86_region(const X86Lowering *l)
{
    return l->ir;
}

static uint32_t bit(unsigned number)
{
    return 1U << number % 32;
}

static uint32_t temps_for(const X86Lowering *l, IrType type)
{
    if (type != IR_V128)
        return X86_INTEGER_TEMPS | (l->borrowed & (bit(X86_XMM0) - 1));
    return X86_VECTOR_TEMPS | (x86_has(l->ir->host, X86_AVX2) ? bit(X86_XMM15) : 0) | (l->borrowed & -bit(X86_XMM0));
}

static unsigned first_variable(const X86Lowering *l, IrValue value)
{
    return ir_is_vector(l->ir, value) ? IR_FIRST_VECTOR : 0;
}

static bool is_constant(const X86Lowering *l, IrValue value)
{
    return x86_inst(l, value)->op == IR_OP_const || x86_inst(l, value)->op == IR_OP_vconst;
}

static bool flags_need(const X86Lowering *l, IrValue value)
{
    const X86Flags *flags = &l->flags;
    return (flags->operands[0] == value && !flags->stored[0]) || (flags->operands[1] == value && !flags->stored[1]);
}

/* Whether an instruction from `from` on reads the value. One inherited with the flags belongs to another block. */
static bool is_read(const X86Lowering *l, IrValue value, unsigned from)
{
    return x86_inst(l, value)->last_use >= from;
}

static bool is_needed(const X86Lowering *l, IrValue value, unsigned from)
{
    return value && (is_read(l, value, from) || flags_need(l, value));
}

void x86_forget_values(X86Lowering *l)
{
    memset(l->holder, 0, sizeof l->holder);
    memset(l->occupant, 0, sizeof l->occupant);
    l->spills_taken = l->borrowed = 0;
}

static X86Reg home_of(const X86Lowering *l, IrValue value)
{
    const uint8_t *homes = &l->map->home[first_variable(l, value)];

    for (uint32_t variables = l->places[value].variables; variables; variables &= variables - 1)
        if (homes[__builtin_ctz(variables)] != X86_NO_REG)
            return homes[__builtin_ctz(variables)];
    return X86_NO_REG;
}

X86Reg x86_register_of(const X86Lowering *l, IrValue value)
{
    X86Reg home = home_of(l, value);
    return home != X86_NO_REG ? home : l->places[value].temp;
}

X86Operand x86_constant(X86Lowering *l, IrVector constant)
{
    const IrVector *kept = x86_code_constant(l->code, l->writer, constant);
    l->full |= !kept;
    return x86_nearby(kept ? (const void *)kept : l->code->base);
}

X86Operand x86_locate(X86Lowering *l, IrValue value)
{
    const X86Places *places = &l->places[value];
    const IrInst *inst = x86_inst(l, value);
    X86Reg reg = x86_register_of(l, value);

    if (reg != X86_NO_REG)
        return x86_reg(reg);
    if (inst->op == IR_OP_const)
        return x86_imm((int64_t)inst->imm);
    if (inst->op == IR_OP_vconst)
        return x86_constant(l, *inst->vector);
    if (places->variables)
        return x86_variable(first_variable(l, value) + __builtin_ctz(places->variables));
    assert(places->spill != X86_NO_SPILL);
    return x86_spill_slot(places->spill);
}

bool x86_has_place(const X86Lowering *l, IrValue value)
{
    const X86Places *places = &l->places[value];
    return places->variables || places->temp != X86_NO_REG || places->spill != X86_NO_SPILL || is_constant(l, value);
}

static void occupy(X86Lowering *l, X86Reg temp, IrValue value)
{
    if (l->occupant[temp])
        l->places[l->occupant[temp]].temp = X86_NO_REG;
    l->occupant[temp] = value;
    l->touched[temp] = l->position;
    if (value)
        l->places[value].temp = temp;
}

/* A value that the flags have stored is still of use to them, but only while it has a place. */
static void note_loss(X86Lowering *l, IrValue value)
{
    for (unsigned which = 0; which < 2; which++)
        if (l->flags.operands[which] == value && !x86_has_place(l, value))
            l->flags.operands[which] = IR_NONE;
}

static void empty(X86Lowering *l, X86Reg temp)
{
    IrValue value = l->occupant[temp];
    occupy(l, temp, IR_NONE);
    if (value)
        note_loss(l, value);
}

static X86Reg borrow_home(X86Lowering *l, IrType type)
{
    unsigned first = type == IR_V128 ? IR_FIRST_VECTOR : 0;

    for (uint32_t left = l->ir->overwritten[l->position] >> first; left; left &= left - 1) {
        unsigned variable = first + __builtin_ctz(left);
        X86Reg home = l->map->home[variable];
        IrValue old = l->holder[variable];

        if (home == X86_NO_REG || (l->locked | l->borrowed) & bit(home) || is_needed(l, old, l->position))
            continue;
        l->holder[variable] = IR_NONE;
        l->borrowed |= bit(home);
        if (old) {
            l->places[old].variables &= ~bit(variable);
            note_loss(l, old);
        }
        return home;
    }
    return X86_NO_REG;
}

X86Reg x86_idle_temp(X86Lowering *l, IrType type)
{
    for (uint32_t temps = temps_for(l, type) & ~l->locked; temps; temps &= temps - 1) {
        X86Reg temp = __builtin_ctz(temps);
        if (!is_needed(l, l->occupant[temp], l->position)) {
            empty(l, temp);
            return temp;
        }
    }
    return borrow_home(l, type);
}

void x86_copy_word(X86Lowering *l, X86Operand to, X86Operand from)
{
    if (from.kind == X86_REGISTER || (from.kind == X86_IMMEDIATE && x86_fits_32(from.value))) {
        x86_store(&l->out, to, from);
        return;
    }
    X86Reg temp = x86_idle_temp(l, IR_I64);
    if (temp != X86_NO_REG) {
        x86_move(&l->out, temp, from);
        x86_store(&l->out, to, x86_reg(temp));
        return;
    }
    if (from.kind == X86_IMMEDIATE)
        from = x86_constant(l, (IrVector){ .s64 = { from.value } });
    x86_op(&l->out, PUSH, PUSH_EXTENSION, from);
    x86_op(&l->out, POP, 0, to);
}

static unsigned reuse_spill_slot(X86Lowering *l)
{
    for (unsigned slot = 0;; slot++) {
        assert(slot < IR_SPILL_SLOTS);
        IrValue owner = l->spill_owner[slot];
        if (!is_needed(l, owner, l->position)) {
            l->places[owner].spill = X86_NO_SPILL;
            note_loss(l, owner);
            return slot;
        }
    }
}

static unsigned take_spill_slot(X86Lowering *l, IrValue value)
{
    unsigned slot = l->spills_taken < IR_SPILL_SLOTS ? l->spills_taken++ : reuse_spill_slot(l);

    l->spill_owner[slot] = value;
    return l->places[value].spill = slot;
}

/* Finds a new place for a value that has just lost its last one, `from`, which is about to be overwritten. */
static void rescue(X86Lowering *l, IrValue value, X86Operand from, unsigned read_from)
{
    IrType type = x86_inst(l, value)->type;
    uint32_t locked = l->locked;

    if (from.kind == X86_REGISTER)
        l->locked |= bit(from.reg);
    X86Reg temp = x86_idle_temp(l, type);
    if (temp != X86_NO_REG) {
        x86_move(&l->out, temp, from);
        occupy(l, temp, value);
    } else if (is_read(l, value, read_from)) {
        X86Operand slot = x86_spill_slot(take_spill_slot(l, value));
        for (unsigned word = 0; word < (x86_is_memory(from) && type == IR_V128 ? 2 : 1); word++) {
            x86_copy_word(l, slot, from);
            slot.value += sizeof(uint64_t);
            from.value += sizeof(uint64_t);
        }
    } else {
        for (unsigned which = 0; which < 2; which++) {
            if (l->flags.operands[which] == value && !l->flags.stored[which]) {
                x86_copy_word(l, x86_state(offsetof(IrState, registers.flags) + which * sizeof(uint64_t)), from);
                l->flags.stored[which] = true;
            }
        }
    }
    l->locked = locked;
}

static void after_losing_place(X86Lowering *l, IrValue value, X86Operand place, unsigned read_from)
{
    if (is_needed(l, value, read_from) && !x86_has_place(l, value))
        rescue(l, value, place, read_from);
    note_loss(l, value);
}

/* Empties and reserves a temporary. Instructions before `read_from` have what they need. */
static X86Reg take(X86Lowering *l, X86Reg temp, unsigned read_from)
{
    IrValue value = l->occupant[temp];

    l->locked |= bit(temp);
    occupy(l, temp, IR_NONE);
    if (value)
        after_losing_place(l, value, x86_reg(temp), read_from);
    return temp;
}

static X86Operand variable_home(const X86Lowering *l, unsigned variable)
{
    X86Reg home = l->map->home[variable];
    return home != X86_NO_REG ? x86_reg(home) : x86_variable(variable);
}

/* The variable is about to be given this value. */
static void assign(X86Lowering *l, unsigned variable, IrValue value)
{
    IrValue old = l->holder[variable];
    X86Reg home = l->map->home[variable];

    l->holder[variable] = value;
    if (old)
        l->places[old].variables &= ~bit(variable);
    l->places[value].variables |= bit(variable);
    if (old)
        after_losing_place(l, old, variable_home(l, variable), l->position + 1);
    if (home != X86_NO_REG && l->borrowed & bit(home)) {
        take(l, home, l->position + 1);
        l->borrowed &= ~bit(home);
    }
}

void x86_reserve(X86Lowering *l, X86Reg reg)
{
    take(l, reg, l->position);
}

X86Reg x86_temp(X86Lowering *l, IrType type)
{
    X86Reg best = x86_idle_temp(l, type);
    unsigned least_cost = UINT_MAX;

    for (uint32_t temps = best == X86_NO_REG ? temps_for(l, type) & ~l->locked : 0; temps; temps &= temps - 1) {
        X86Reg temp = __builtin_ctz(temps);
        const X86Places *places = &l->places[l->occupant[temp]];
        bool has_copy = places->variables || places->spill != X86_NO_SPILL || is_constant(l, l->occupant[temp]);
        unsigned cost = (has_copy ? 0 : IR_MAX_INSTS) + l->touched[temp];
        if (cost < least_cost) {
            least_cost = cost;
            best = temp;
        }
    }
    assert(best != X86_NO_REG);
    return take(l, best, l->position);
}

static X86Operand reserve(X86Lowering *l, X86Operand operand)
{
    if (operand.kind == X86_REGISTER) {
        l->locked |= bit(operand.reg);
        l->touched[operand.reg] = l->position;
    }
    return operand;
}

static bool is_zero_vector(const IrInst *inst)
{
    return inst->op == IR_OP_vconst && !inst->vector->u64[0] && !inst->vector->u64[1];
}

static void load(X86Lowering *l, X86Reg to, IrValue value, X86Operand from)
{
    if (from.kind != X86_REGISTER && is_zero_vector(x86_inst(l, value)))
        x86_sse(&l->out, PXOR, to, to, x86_reg(to));
    else
        x86_move(&l->out, to, from);
}

X86Reg x86_use(X86Lowering *l, IrValue value)
{
    X86Operand place = reserve(l, x86_locate(l, value));

    if (place.kind == X86_REGISTER)
        return place.reg;
    X86Reg temp = x86_temp(l, x86_inst(l, value)->type);
    load(l, temp, value, place);
    occupy(l, temp, value);
    return temp;
}

X86Operand x86_use_any(X86Lowering *l, IrValue value)
{
    X86Operand place = reserve(l, x86_locate(l, value));
    return place.kind == X86_IMMEDIATE ? x86_constant(l, (IrVector){ .s64 = { place.value } }) : place;
}

X86Operand x86_source(X86Lowering *l, IrValue value, IrType type)
{
    const IrInst *inst = x86_inst(l, value);

    if (inst->op == IR_OP_const && (type == IR_I32 || x86_fits_32((int64_t)inst->imm)))
        return x86_imm((int32_t)inst->imm);
    return x86_use_any(l, value);
}

X86Reg x86_target_home(const X86Lowering *l)
{
    unsigned target = x86_inst(l, l->position)->target;
    return target ? l->map->home[target - 1] : X86_NO_REG;
}

static bool dies_in_temp(const X86Lowering *l, IrValue value, IrType type)
{
    X86Reg temp = l->places[value].temp;
    return temp != X86_NO_REG && temps_for(l, type) & bit(temp) && !is_needed(l, value, l->position + 1);
}

void x86_define_as(X86Lowering *l, X86Reg temp)
{
    occupy(l, temp, l->position);
}

static X86Reg define_in_home(X86Lowering *l, X86Reg home)
{
    assign(l, x86_inst(l, l->position)->target - 1, l->position);
    l->locked |= bit(home);
    return home;
}

static X86Reg define_in_temp(X86Lowering *l, X86Reg temp)
{
    x86_define_as(l, take(l, temp, l->position + 1));
    return temp;
}

X86Reg x86_define(X86Lowering *l)
{
    const IrInst *inst = x86_inst(l, l->position);
    X86Reg home = x86_target_home(l);
    uint32_t temps = temps_for(l, inst->type);

    if (home != X86_NO_REG)
        return define_in_home(l, home);
    for (unsigned i = 0; i < IR_MAX_ARGS; i++)
        if (inst->args[i] && dies_in_temp(l, inst->args[i], inst->type))
            return define_in_temp(l, l->places[inst->args[i]].temp);
    if (temps & ~l->locked)
        return define_in_temp(l, x86_temp(l, inst->type));
    while (!l->occupant[__builtin_ctz(temps)] && temps & (temps - 1))
        temps &= temps - 1;
    return define_in_temp(l, __builtin_ctz(temps));
}

X86Reg x86_define_fresh(X86Lowering *l)
{
    X86Reg home = x86_target_home(l);

    if (home != X86_NO_REG && !(l->locked & bit(home)))
        return define_in_home(l, home);
    return define_in_temp(l, x86_temp(l, x86_inst(l, l->position)->type));
}

bool x86_is_in_place(const X86Lowering *l, IrValue value)
{
    X86Reg home = x86_target_home(l);

    if (home != X86_NO_REG)
        return l->holder[x86_inst(l, l->position)->target - 1] == value || l->occupant[home] == value;
    return dies_in_temp(l, value, x86_inst(l, l->position)->type);
}

X86Reg x86_define_from(X86Lowering *l, IrValue value)
{
    IrType type = x86_inst(l, l->position)->type;
    X86Reg home = x86_target_home(l), temp = l->places[value].temp;

    if (home != X86_NO_REG && x86_is_in_place(l, value))
        return define_in_home(l, home);
    X86Operand place = reserve(l, x86_locate(l, value));
    bool home_is_free = home != X86_NO_REG && !(l->locked & bit(home));
    if (!home_is_free && temp != X86_NO_REG && (dies_in_temp(l, value, type) || !(temps_for(l, type) & ~l->locked)))
        return define_in_temp(l, temp);
    X86Reg result = x86_define_fresh(l);
    load(l, result, value, place);
    return result;
}

void x86_assume_in_variable(X86Lowering *l, IrValue value, unsigned variable)
{
    l->holder[variable] = value;
    l->places[value] = (X86Places){ bit(variable), X86_NO_REG, X86_NO_SPILL };
}

void x86_lower_get(X86Lowering *l, const IrInst *inst)
{
    IrValue old = l->holder[inst->aux];

    /* It is the same value under a new name. */
    for (unsigned which = 0; old && which < 2; which++)
        if (l->flags.operands[which] == old)
            l->flags.operands[which] = l->position;
    assign(l, inst->aux, l->position);
}

void x86_lower_set(X86Lowering *l, const IrInst *inst)
{
    IrValue value = inst->args[0];
    X86Operand home = variable_home(l, inst->aux);

    if (l->holder[inst->aux] == value)
        return;
    X86Operand from = reserve(l, x86_locate(l, value));
    if (ir_is_const(l->ir, value) && x86_fits_32((int64_t)x86_inst(l, value)->imm))
        from = x86_imm((int64_t)x86_inst(l, value)->imm);
    else if (home.kind != X86_REGISTER)
        from = x86_reg(x86_use(l, value));
    assign(l, inst->aux, value);

    if (home.kind != X86_REGISTER) {
        x86_store(&l->out, home, from);
        return;
    }
    if (from.kind == X86_IMMEDIATE && from.value == 0 && l->flags.host == X86_FLAGS_LOST)
        x86_alu(&l->out, X86_XOR, 0, home, home);
    else
        load(l, home.reg, value, from);
    if (l->places[value].temp != X86_NO_REG)
        empty(l, l->places[value].temp);
}
